"""Make a day's outcome visible: its results and its model, or the reason that it failed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from expectations.validator import Validator
from tasks.common.errors import PipelineError
from tasks.common.step import step
from tasks.config.day_files import DATA_DOCS, QUARANTINE_FILE, VALIDATION_FILE
from tasks.history.day import Day
from tasks.history.ledger import Summary
from tasks.tables.parsing.faults import RejectedError
from tasks.tables.writing import write_table
from tasks.tracking import Tracker, Version
from tasks.tracking.registry import CHALLENGER, CHAMPION
from tasks.verdict.results import Results
from tasks.verdict.summary import summary_of
from tasks.verdict.verdict import AttentionError
from tasks.warehouse import IngestedSource


@step("publish")
def publish(
    tracker: Tracker,
    day: Day,
    results: Results,
    staged: Path,
    run_id: str,
    version: Version,
    was_asked: bool,
) -> Summary:
    """`version` scored the day's table, and `was_asked` says that the user asked for a fit."""
    summary = replace(
        summary_of(results, day.folder.relative_to(day.project.folder), version.number),
        mlflow_run_id=run_id,
        model_run_id=None if results.refitted else version.run_id,
        was_refit_asked=was_asked,
    )
    verdict = results.verdict
    alias = CHAMPION if verdict.promoted else CHALLENGER if verdict.is_challenger else None
    return day.commit(tracker, staged, summary, results.inputs, version, alias)


def publish_failure(
    day: Day, error: PipelineError, sources: Sequence[IngestedSource], validator: Validator
) -> Summary:
    """Record why the day failed. This is not a Prefect task, as Prefect may be what failed."""
    message, quarantine = str(error), None
    if isinstance(error, RejectedError):
        quarantine = error.quarantine
        where = day.failed_folder.relative_to(day.project.folder) / QUARANTINE_FILE
        listed = f"All {len(quarantine):,} are listed in {where}. " if len(quarantine) > 1 else ""
        message += f"\n{listed}Correct the file, or list it under its source's skip."

    def write_evidence(folder: Path) -> None:
        if quarantine is not None:
            write_table(quarantine, folder / QUARANTINE_FILE)
        if any(check.fatal and not check.passed for check in validator.checks):
            title = f"{day.project.config.name} {day.date}"
            validator.write(folder / VALIDATION_FILE, folder / DATA_DOCS, title)

    # A missing delivery is often why the records fail.
    warnings = tuple(warning for source in sources for warning in source.warnings)
    summary = Summary(
        day.date,
        "failed",
        quarantined=None if quarantine is None else len(quarantine),
        warnings=warnings,
        warnings_without_values=warnings,
        error=message,
        refitted=None,
        headline=error.without_values,  # This also lists what needs attention.
        attention=error.attention if isinstance(error, AttentionError) else (),
    )
    day.fail(summary, write_evidence)
    return summary
