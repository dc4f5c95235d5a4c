"""Replace a champion that an erasure had to withdraw."""

from collections.abc import Callable
from datetime import date

from tasks.common.errors import PipelineError
from tasks.config.day_files import MODEL
from tasks.config.project import ProjectFolder
from tasks.erasure.erasure_list import ErasureList, Refit
from tasks.history.champions import Champions
from tasks.history.ledger import Summary
from tasks.history.stores import open_tracker
from tasks.tracking import Pin, Registry, Tracker, Version, mlflow_errors


def note_champion(tracker: Tracker, run_id: str, erased: ErasureList) -> None:
    """If this run has the champion, record that it needs a refit. Call it before withdrawing."""
    registry = Registry(tracker)
    if (champion := registry.champion()) and champion.run_id == run_id:
        Champions(registry).catch_up()
        erased.refit = Refit(champion.number, champion.day, Pin(registry).holds())
        erased.write(tracker.project)


def replace_champion(project: ProjectFolder, run: Callable[[date], Summary]) -> list[str]:
    """Fit a withdrawn champion's day again, with `run`. Returns warnings."""
    if (refit := ErasureList.read(project).refit) is None:
        return []
    with project.lock():
        is_vacant = Registry(open_tracker(project)).champion() is None
    summary = run(refit.day) if is_vacant else None
    with project.lock():
        registry, erased = Registry(open_tracker(project)), ErasureList.read(project)
        # Under manual promotion, no model takes the champion's place without a sign-off.
        is_manual, champion = project.config.promotion == "manual", registry.champion()
        champion = champion or (None if is_manual else _latest_good(registry))
        is_waiting = is_manual and summary is not None and not summary.error
        if champion is None and not (is_waiting or (summary and summary.attention)):
            raise PipelineError(
                f"The people are erased, but the champion had to be withdrawn, and {refit.day} "
                f"could not be fitted again. {summary and summary.error}\n"
                "Run a day, and then 'ssi erase' to finish."
            )
        if champion:
            registry.set_champion(champion)
            Champions(registry).catch_up()
            if refit.was_pinned:
                Pin(registry).set(champion.number)
        erased.refit = None
        erased.write(project)
    if champion:
        outcome = (
            f"Version {champion.number}, of {champion.day}, has its place"
            f"{' and its pin' if refit.was_pinned else ''}, so scores will differ."
        )
    elif summary and not summary.attention:
        outcome = (
            f"No model is in use until you sign one off. Its day was fitted again without them: "
            f"run 'ssi promote {summary.model_version}'."
        )
    else:
        outcome = f"No model is in use, because {refit.day} now needs attention: see 'ssi status'."
    return [f"The champion, version {refit.version}, could not be cleaned. {outcome}"]


def _latest_good(registry: Registry) -> Version | None:
    tracker = registry.tracker
    with mlflow_errors(tracker.uri):
        good = [
            version
            for version in registry.versions()
            if version.is_sound and tracker.names_in(version.run_id, MODEL)
        ]
    return max(good, key=lambda version: version.recency, default=None)
