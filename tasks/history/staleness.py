"""Why a published day is no longer what a run would give, as a sentence for each store."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tasks.config import Config
from tasks.config.day_files import ERASURE_MARK
from tasks.history.inputs import Inputs, mark_of
from tasks.history.ledger import Summary
from tasks.warehouse import Delivery, arrivals

if TYPE_CHECKING:  # Importing it loads MLflow, which `Project.records` does not need.
    from tasks.history.stores import Tracked


def of_settings(then: Inputs, present: Inputs) -> str | None:
    return "The settings have changed." if present.settings != then.settings else None


def of_code(then: Inputs, present: Inputs) -> str | None:
    return "Another release of ssi-pipeline made it." if present.code != then.code else None


def of_deliveries(
    config: Config, then: Inputs, present: Inputs, now: Sequence[Delivery]
) -> str | None:
    """Name a dated file that is gone, late or corrected. `of_undated` checks the others."""
    used, present_marks = then.marks(), present.marks()
    for name, dated in (place for place in used if place not in present_marks):
        source = config.all_sources[name]
        file = arrivals.file_for(source, dated) or name
        is_skipped = arrivals.is_skipped(source, dated, file)
        return f"{file} is now listed under skip." if is_skipped else f"{file} is gone."
    for delivery in now:
        if (delivery.source, delivery.day) not in used:
            return f"{delivery.file} came late."
        if delivery.day and used[delivery.source, delivery.day] != mark_of(delivery.sha256):
            return f"{delivery.file} was corrected."
    if then.input_hash not in (None, present.input_hash) and not of_undated(then, now):
        return "Its deliveries have changed."
    return None


def of_undated(then: Inputs, now: Sequence[Delivery]) -> str | None:
    used = {delivery.source: delivery.sha256 for delivery in then.deliveries if not delivery.day}
    for delivery in now:
        if delivery.day is None and used.get(delivery.source) != delivery.sha256:
            return f"{delivery.file} has changed."
    return None


def of_erasure(folder: Path) -> str | None:
    return "An erasure has changed its data." if (folder / ERASURE_MARK).exists() else None


def of_mlflow(
    config: Config, summary: Summary, tracked: "Tracked", *, is_latest: bool
) -> str | None:
    run_id, of_model = summary.mlflow_run_id or "", summary.run_of_model
    if run_id not in tracked.statuses:
        return "MLflow no longer has its run."
    if tracked.statuses[run_id] != "FINISHED":
        return "Its run did not finish."
    if of_model not in tracked.with_model or tracked.version_of(summary) != summary.model_version:
        return "MLflow no longer has its model."
    if tracked.champion is None:
        # A rerun would only add another version that awaits its sign-off.
        is_waiting = config.promotion == "manual" and summary.refitted and not summary.promoted
        is_in_need = is_latest and summary.verdict != "attention" and not is_waiting
        return "MLflow has no champion." if is_in_need else None
    latest = tracked.promotions[-1]
    if not summary.refitted and latest.covers(summary.date) and latest.mlflow_run_id != of_model:
        return f"Version {latest.version} is now in use on this day."
    return None
