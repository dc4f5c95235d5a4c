"""Tell a run's story in Prefect's UI. Only counts and errors go there, never a row's values."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date

from prefect import get_run_logger
from prefect.artifacts import create_link_artifact, create_markdown_artifact

from expectations.check import Check
from tasks.common.errors import PipelineError
from tasks.config.project import Project
from tasks.history.ledger import Summary
from tasks.history.results import Results
from tasks.tracking import Tracker

_MOST_ROWS = 40


def show_day(tracker: Tracker, results: Results, summary: Summary, checks: Sequence[Check]) -> None:
    coverage = results.fit.findings.coverage
    patterns = [
        (it.name, f"{it.rows:,}", f"{it.rows / coverage.rows:.1%}", f"{it.labelled:,}")
        for it in coverage.patterns[:_MOST_ROWS]
    ]
    errors = [(name, it) for name, it in summary.metrics.items() if it is not None]
    project = tracker.project
    shape = f"{coverage.rows:,} records in {len(coverage.patterns):,} patterns"
    met = f"{sum(check.passed for check in checks)} of {len(checks)} expectations met"
    show(project, "patterns", shape, table(("Sources", "Records", "Share", "Labelled"), patterns))
    show(project, "validation", met, _validation(checks), _bullets(results.warnings))
    show(project, "errors", "Held-out errors", table(("Measure", "Value"), errors))
    for warning in results.warnings:
        get_run_logger().warning(warning)
    get_run_logger().info("Published model version %s. %s", summary.model_version, summary.champion)
    show_link(tracker, summary.mlflow_run_id or "")


def show_unchanged(tracker: Tracker, summary: Summary) -> None:
    show(tracker.project, "unchanged", f"{summary.date} stands published from the same inputs.")
    show_link(tracker, summary.mlflow_run_id or "")


def show_failure(
    project: Project, day: date, error: PipelineError, checks: Sequence[Check]
) -> None:
    details = f"The details are in `output/failed/{day}/`."
    show(project, "failure", text(error.without_values), details, _validation(checks))


def show_backfill(project: Project, summaries: Sequence[Summary], warnings: Sequence[str]) -> None:
    rows = [
        (
            it.date,
            it.status,
            it.rows,
            it.metrics["imputation_error"],
            it.metrics["prediction_error"],
        )
        for it in summaries
    ]
    header = ("Day", "Outcome", "Records", "Imputation error", "Prediction error")
    counts = Counter(it.status for it in summaries)
    headline = ", ".join(f"{count} {status}" for status, count in counts.items())
    show(project, "backfill", headline, table(header, rows), _bullets(warnings))


def show_link(tracker: Tracker, run_id: str) -> None:
    key = _key(tracker.project, "mlflow")
    link, words = tracker.link(run_id), "Open the run in MLflow"
    create_link_artifact(link, words, key, f"[{words}]({link})")


def show(project: Project, subject: str, headline: str, *paragraphs: str) -> None:
    body = "\n\n".join(filter(None, paragraphs))
    create_markdown_artifact(body or headline, _key(project, subject), headline)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def text(value: object) -> str:
    """A value as Markdown that shows it and does nothing else."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.4g}"
    plain = " ".join(str(value).split())
    return re.sub(r"[\\`*\[\]<>|#!&~$]|(?<!\w)_|_(?!\w)", lambda it: f"&#{ord(it[0])};", plain)


def _validation(checks: Sequence[Check]) -> str:
    suites: dict[str, list[Check]] = {}
    for check in checks:
        suites.setdefault(check.suite, []).append(check)
    rows = [
        (
            suite,
            f"{sum(it.passed for it in its)} of {len(its)}",
            "; ".join(f"{it.claim} ({it.found})" for it in its if not it.passed),
        )
        for suite, its in suites.items()
    ]
    return table(("Suite", "Expectations met", "Not met"), rows) if rows else ""


def _bullets(lines: Sequence[str]) -> str:
    return "\n".join(f"- {text(line)}" for line in lines)


def _key(project: Project, subject: str) -> str:
    """Prefect allows only lowercase letters, digits and dashes."""
    return re.sub(r"[^a-z0-9]+", "-", f"{project.config.name.lower()}-{subject}").strip("-")
