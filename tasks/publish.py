"""Make a day's outcome visible: its results and its model, or the reason that it failed."""

import dataclasses
import logging
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import date
from pathlib import Path

from expectations.validator import Validator
from tasks.common import folders
from tasks.common.errors import PipelineError
from tasks.common.step import step
from tasks.config.project import Project
from tasks.history.ledger import QUARANTINE_FILE, REPORT_FILE, Entry, Inputs, Summary, read_entry
from tasks.history.results import Day
from tasks.ingest import Ingested
from tasks.modelling.fit import TABLE
from tasks.promote import Decision
from tasks.tables.writing import write_table
from tasks.tracking import Registry, Tracker, metrics, mlflow_errors
from tasks.validate import RejectedError

logger = logging.getLogger("ssi.steps")


@step("publish")
def publish(tracker: Tracker, day: Day, staged: Path, decision: Decision) -> Summary:
    project = tracker.project
    summary = _summary(project, day, decision)
    Entry(summary, day.inputs).write(staged)
    with (
        folders.swapped_in(staged, project.published_folder(day.date)),
        mlflow_errors(tracker.uri),
        Registry(tracker).crowning(decision.version) if decision.promote else nullcontext(),
    ):
        # Last of all: a day whose run did not finish is never taken as unchanged.
        tracker.finish(decision.version.run_id)
    folders.remove(project.failed_folder(day.date))
    return summary.located_in(project)


def unchanged(tracker: Tracker, day: date, inputs: Inputs) -> Summary | None:
    """The day's summary, if it stands published, whole, from these very inputs."""
    project = tracker.project
    folder = project.published_folder(day)
    entry = read_entry(folder)
    if entry is None or entry.inputs != inputs:
        return None
    is_whole = all((folder / file).exists() for file in (TABLE, REPORT_FILE))
    if not (is_whole and tracker.is_finished(entry.summary.mlflow_run_id or "")):
        return None
    folders.remove(project.failed_folder(day))
    return dataclasses.replace(entry.summary, status="unchanged").located_in(project)


def publish_failure(
    project: Project,
    day: date,
    error: PipelineError,
    feeds: Sequence[Ingested],
    validator: Validator,
) -> Summary:
    target = project.failed_folder(day)
    # A delivery that is absent is often why the records fail.
    warnings = tuple(warning for feed in feeds for warning in feed.warnings)
    summary = Summary(day, "failed", warnings=warnings, error=str(error))
    if isinstance(error, RejectedError):
        count, where = len(error.quarantine), target.relative_to(project.folder) / QUARANTINE_FILE
        advice = "Correct the file, or list it under its source's skip."
        listed = f"All {count:,} are listed in {where}. " if count > 1 else ""
        summary = dataclasses.replace(
            summary, quarantined=count, error=f"{error}\n{listed}{advice}"
        )
    try:
        with folders.staging(target) as staged:
            (staged / "error.txt").write_text(f"{summary.error}\n", "utf-8")
            if isinstance(error, RejectedError):
                write_table(error.quarantine, staged / QUARANTINE_FILE)
            if any(check.fatal and not check.passed for check in validator.checks):
                validator.write(staged, f"{project.config.name} {day}")
            Entry(summary).write(staged)
            with folders.swapped_in(staged, target):
                pass
    except (OSError, PipelineError) as second:
        logger.warning("The failure could not be recorded in %s: %s", target, second)
    return summary


def _summary(project: Project, day: Day, decision: Decision) -> Summary:
    findings = day.fit.findings
    folder = project.published_folder(day.date).relative_to(project.folder)
    return Summary(
        date=day.date,
        status="published",
        rows=findings.coverage.rows,
        missing_rate=findings.coverage.missing_rate,
        patterns=len(findings.coverage.patterns),
        method=findings.selection.method,
        tau=findings.selection.tau if findings.selection.method == "ssi" else None,
        quarantined=len(day.quarantine),
        warnings=day.warnings + day.notes,
        metrics=metrics.of_day(findings),
        imputed=str(folder / TABLE),
        report=str(folder / REPORT_FILE),
        mlflow_run_id=decision.version.run_id,
        model_version=decision.version.number,
        champion=decision.reason,
    )
