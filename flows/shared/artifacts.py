"""Show a run's results in Prefect's UI. Only counts and errors go there, never a row's values."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from uuid import UUID

from prefect import get_run_logger
from prefect.artifacts import create_link_artifact, create_markdown_artifact

from expectations.check import Check
from tasks.common.errors import PipelineError
from tasks.common.markdown import Markdown, bullets, table, text
from tasks.config.day_files import REPORT_FILE
from tasks.config.project import ProjectFolder
from tasks.history.ledger import Summary
from tasks.history.stores import open_tracker
from tasks.tracking import Tracker
from tasks.verdict.results import Results

_MOST_ROWS = 40


def show_day(tracker: Tracker, results: Results, summary: Summary, checks: Sequence[Check]) -> None:
    """Prefect lists the newest artifact first, so the verdict comes last."""
    project, coverage = tracker.project, results.fit.findings.coverage
    patterns = [
        (
            pattern.name,
            f"{pattern.rows:,}",
            f"{pattern.rows / coverage.rows:.1%}",
            f"{pattern.labelled:,}",
        )
        for pattern in coverage.patterns[:_MOST_ROWS]
    ]
    errors = [(name, figure) for name, figure in summary.metrics.items() if figure is not None]
    shape = f"{coverage.rows:,} records in {len(coverage.patterns):,} patterns"
    met = f"{sum(check.passed for check in checks)} of {len(checks)} expectations met"
    show(project, "patterns", shape, table(("Sources", "Records", "Share", "Labelled"), patterns))
    show(project, "validation", met, _validation(checks))
    show(project, "errors", "Held-out errors", table(("Measure", "Value"), errors))
    show_link(tracker, summary.mlflow_run_id or "")
    sentences = (*results.verdict.attention(with_values=False), *results.warnings)
    model = f"Model version {summary.model_version}. {summary.champion}"
    show(project, "verdict", text(summary.headline), bullets(sentences), text(model))
    for sentence in sentences:
        get_run_logger().warning(sentence)
    get_run_logger().info(model)


def show_unchanged(tracker: Tracker, summary: Summary) -> None:
    show_link(tracker, summary.mlflow_run_id or "")
    stands = f"{summary.date} stands published from the same inputs."
    show(tracker.project, "unchanged", text(summary.headline), stands)


def show_failure(
    project: ProjectFolder, day: date, error: PipelineError, checks: Sequence[Check]
) -> None:
    details = f"The details are in `output/failed/{day}/`."
    show(project, "failure", text(error.without_values), details, _validation(checks))


def show_backfill(
    project: ProjectFolder, days: Sequence[tuple[Summary, UUID | None]], warnings: Sequence[str]
) -> None:
    """Each day comes with the id of its run in Prefect."""
    tracker = None
    with suppress(PipelineError):
        tracker = open_tracker(project)
    rows = [
        (
            summary.date,
            summary.status,
            summary.verdict,
            summary.headline,
            summary.rows,
            summary.metrics["imputation_error"],
            summary.metrics["prediction_error"],
            _links(tracker, summary, run_id),
        )
        for summary, run_id in days
    ]
    header = (
        "Day",
        "Outcome",
        "Verdict",
        "Reason",
        "Records",
        "Imputation error",
        "Prediction error",
        "Open",
    )
    counts = Counter(
        "in need of attention" if summary.verdict == "attention" else summary.status
        for summary, _ in days
    )
    headline = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
    show(project, "backfill", headline, table(header, rows), bullets(warnings))


def show_link(tracker: Tracker, run_id: str) -> None:
    key = _key(tracker.project, "mlflow")
    link, words = tracker.link(run_id), "Open the run in MLflow"
    create_link_artifact(link, words, key, f"[{words}]({link})")


def show(project: ProjectFolder, subject: str, headline: str, *paragraphs: str) -> None:
    body = "\n\n".join(filter(None, paragraphs))
    create_markdown_artifact(body or headline, _key(project, subject), headline)


def _validation(checks: Sequence[Check]) -> str:
    suites: dict[str, list[Check]] = {}
    for check in checks:
        suites.setdefault(check.suite, []).append(check)
    rows = [
        (
            suite,
            f"{sum(check.passed for check in of_suite)} of {len(of_suite)}",
            "; ".join(f"{check.claim} ({check.found})" for check in of_suite if not check.passed),
        )
        for suite, of_suite in suites.items()
    ]
    return table(("Suite", "Expectations met", "Not met"), rows) if rows else ""


def _links(tracker: Tracker | None, summary: Summary, run_id: UUID | None) -> Markdown:
    links = {"run": f"/runs/flow-run/{run_id}"} if run_id else {}
    if tracker and summary.mlflow_run_id:
        links["report"] = tracker.link(summary.mlflow_run_id, REPORT_FILE)
        links["MLflow"] = tracker.link(summary.mlflow_run_id)
    return Markdown(" · ".join(f"[{words}]({link})" for words, link in links.items()))


def _key(project: ProjectFolder, subject: str) -> str:
    """Prefect allows only lowercase letters, digits and dashes."""
    return re.sub(r"[^a-z0-9]+", "-", f"{project.config.name.lower()}-{subject}").strip("-")
