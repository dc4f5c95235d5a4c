"""Show a run's results in Prefect's UI. Only counts and errors go there, never a row's values."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import cast
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.artifacts import create_link_artifact, create_markdown_artifact
from prefect.client.schemas.actions import ArtifactUpdate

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
# At 1280 px, Prefect draws any further column over its side panel.
_BACKFILL_HEADER = ("Day", "Verdict", "Records", "Imputation error", "Prediction error", "MLflow")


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
    show(project, "errors", "Held-out and live errors", table(("Measure", "Value"), errors))
    show_link(tracker, summary.mlflow_run_id or "")
    findings = results.verdict.attention(with_values=False)
    sentences = (
        *findings,
        *filter(None, [summary.decay]),
        *results.future_warning,
        *results.warnings,
    )
    model = f"Model version {summary.model_version}. {summary.champion}"
    paragraphs = (bullets(sentences), _model_in_use(summary), text(model))
    show(project, "verdict", text(summary.headline), *paragraphs)
    for sentence in sentences:
        get_run_logger().warning(sentence)
    get_run_logger().info(model)


def show_unchanged(tracker: Tracker, summary: Summary) -> None:
    show_link(tracker, summary.mlflow_run_id or "")
    stands = f"{summary.date} stands published from the same inputs."
    show(tracker.project, "unchanged", text(summary.headline), stands, _model_in_use(summary))


def show_failure(
    project: ProjectFolder, day: date, error: PipelineError, checks: Sequence[Check]
) -> None:
    details = f"The details are in `output/failed/{day}/`."
    show(project, "failure", text(error.without_values), details, _validation(checks))


class BackfillTable:
    """A backfill's artifact. It grows with each day, so a cancelled backfill lists its days too."""

    def __init__(self, project: ProjectFolder, days: int, warnings: Sequence[str]) -> None:
        self.summaries: list[Summary] = []
        self._project, self._days, self._warnings = project, days, warnings
        self._rows: list[Sequence[object]] = []
        self._id = show(project, "backfill", self.headline())

    def add(self, summary: Summary, flow_run_id: UUID | None) -> None:
        self.summaries.append(summary)
        self._rows.append(_backfill_row(self._project, summary, flow_run_id))
        latest = next((day for day in self.summaries[::-1] if day.status != "failed"), None)
        parts = (
            _model_in_use(latest) if latest else "",
            table(_BACKFILL_HEADER, self._rows),
            bullets([f"{day.date} ({day.status}): {day.headline}" for day in self.summaries]),
            bullets(self._warnings),
        )
        update = ArtifactUpdate(data="\n\n".join(filter(None, parts)), description=self.headline())
        with get_client(sync_client=True) as client:
            client.update_artifact(self._id, update)

    def headline(self) -> str:
        words = {"attention": "in need of attention", "accepted": "accepted"}
        counts = Counter(words.get(day.verdict or "", day.status) for day in self.summaries)
        counts["not run"] = self._days - len(self.summaries)
        return ", ".join(f"{count} {outcome}" for outcome, count in counts.items() if count)


def show_link(tracker: Tracker, run_id: str) -> None:
    key = _key(tracker.project, "mlflow")
    link, words = tracker.link(run_id), "Open the run in MLflow"
    create_link_artifact(link, words, key, f"[{words}]({link})")


def show(project: ProjectFolder, subject: str, headline: str, *paragraphs: str) -> UUID:
    body = "\n\n".join(filter(None, paragraphs))
    return cast(UUID, create_markdown_artifact(body or headline, _key(project, subject), headline))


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


def _model_in_use(summary: Summary) -> str:
    """Say which version is in use, and how to accept one that was held back."""
    in_use = f"Version {summary.version_in_use}" if summary.version_in_use else "No model"
    advice = f" Accept a real change with `{summary.accepting_command}`."
    return f"{in_use} is in use.{advice if summary.verdict == 'attention' else ''}"


def _backfill_row(
    project: ProjectFolder, summary: Summary, flow_run_id: UUID | None
) -> Sequence[object]:
    # Relative to the page, so that it stays in whichever of Prefect's UIs shows it.
    day = Markdown(f"[{summary.date}](../../runs/flow-run/{flow_run_id})")
    report = None
    with suppress(PipelineError):
        if run_id := summary.mlflow_run_id:
            report = Markdown(f"[report]({open_tracker(project).link(run_id, REPORT_FILE)})")
    errors = (summary.metrics[f"{kind}_error"] for kind in ("imputation", "prediction"))
    return (day, summary.verdict or summary.status, summary.rows, *errors, report)


def _key(project: ProjectFolder, subject: str) -> str:
    """Prefect allows only lowercase letters, digits and dashes."""
    return re.sub(r"[^a-z0-9]+", "-", f"{project.config.name.lower()}-{subject}").strip("-")
