"""Make a day's outcome visible: its results and its model, or the reason that it failed."""

from collections.abc import Sequence
from pathlib import Path

from expectations.validator import Validator
from ssi.cells.spelling import counted
from tasks.common.errors import PipelineError
from tasks.common.step import step
from tasks.config.day_files import DATA_DOCS, QUARANTINE_FILE, REPORT_FILE, TABLE, VALIDATION_FILE
from tasks.history.day import Day
from tasks.history.ledger import Summary
from tasks.modelling import metrics
from tasks.tables.parsing.faults import RejectedError
from tasks.tables.writing import write_table
from tasks.tracking import Promotion, Tracker
from tasks.verdict.results import Results
from tasks.verdict.verdict import AttentionError
from tasks.warehouse import IngestedSource


@step("publish")
def publish(
    tracker: Tracker, day: Day, results: Results, staged: Path, decision: Promotion
) -> Summary:
    findings, folder = results.fit.findings, day.folder.relative_to(day.project.folder)
    in_use = decision.version if decision.promote else results.verdict.champion
    summary = Summary(
        date=day.date,
        status="published",
        rows=findings.coverage.rows,
        missing_rate=findings.coverage.missing_rate,
        patterns=len(findings.coverage.patterns),
        method=findings.selection.method,
        tau=findings.selection.tau if findings.selection.method == "ssi" else None,
        quarantined=len(results.quarantine),
        warnings=tuple(results.all_warnings),
        metrics=metrics.of_day(findings),
        imputed=str(folder / TABLE),
        report=str(folder / REPORT_FILE),
        mlflow_run_id=decision.version.run_id,
        model_version=decision.version.number,
        champion=decision.reason,
        verdict=results.verdict.word,
        attention=results.verdict.attention(),
        promoted=decision.promote,
        version_in_use=in_use.number if in_use else None,
        headline=_headline(results),
        warnings_without_values=tuple(results.all_warnings.values()),
        attention_without_values=results.verdict.attention(with_values=False),
    )
    return day.commit(tracker, staged, summary, results.inputs, decision)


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
        headline=error.without_values,  # This also lists what needs attention.
        attention=error.attention if isinstance(error, AttentionError) else (),
    )
    day.fail(summary, write_evidence)
    return summary


def _headline(results: Results) -> str:
    if concerns := results.verdict.attention(with_values=False):
        more = f" And {counted(len(concerns) - 1, 'more finding')}." if concerns[1:] else ""
        return f"Needs attention. {concerns[0]}{more}"
    if results.future_warning:
        return next(iter(results.future_warning))
    if results.got_no_file:
        return "No file came for this day, so it rests on earlier ones."
    if results.all_warnings:
        return f"Good, with {counted(len(results.all_warnings), 'warning')}."
    return "Good."
