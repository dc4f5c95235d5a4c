"""What follows a day's outcome: an alert, its artifacts in Prefect, and retention."""

from collections.abc import Sequence
from typing import Any

from expectations.validator import Validator
from flows.shared import artifacts
from flows.shared.runs import flow_failed, mark_replaced_runs
from tasks.alert import alert
from tasks.common.errors import UsageError, as_pipeline_error
from tasks.history.day import Day
from tasks.history.ledger import Entry, Summary
from tasks.history.stores import lost_pin
from tasks.prune import prune
from tasks.publish import publish_failure
from tasks.tracking import Tracker, labels, mlflow_errors
from tasks.verdict.results import Results
from tasks.warehouse import IngestedSource


def after_publishing(
    tracker: Tracker,
    day: Day,
    results: Results,
    summary: Summary,
    validator: Validator,
    former: Entry | None,
) -> Summary:
    """Return the summary with any further warnings. Nothing here can fail the day.

    `former` is the entry of the day's earlier run.
    """
    config = results.config
    if results.verdict.concerns:
        concerns = results.verdict.attention(with_values=False)
        summary = summary.warned(*alert(day, "needs attention", concerns))
    elif summary.decay and not _was_alerted(summary, results.verdict.earlier, former):
        summary = summary.warned(*alert(day, "has a decayed model", [summary.decay]))
    try:
        artifacts.show_day(tracker, results, summary, validator.checks)
        mark_replaced_runs()
        with mlflow_errors(tracker.uri):
            labels.show_replaced(tracker, day.date, summary.mlflow_run_id or "")
        if config.retention_days:
            today = min(day.date, config.today())
            summary = summary.warned(*prune(tracker, today, config.retention_days))
    except Exception as raised:
        problem = as_pipeline_error(raised)
        return summary.warned(f"The day is published, but not tidied up after. {problem}")
    return summary


def _was_alerted(summary: Summary, earlier: Sequence[Summary], former: Entry | None) -> bool:
    """Whether a recent good day found this model decayed. On any other, the data was in doubt."""
    days = (*earlier, *([former.summary] if former else []))
    return any(
        one.decay and one.verdict == "good" and one.live_version == summary.live_version
        for one in days
    )


def after_no_change(tracker: Tracker, summary: Summary) -> Summary:
    """Show an unchanged day. If it was accepted, its earlier runs no longer need attention."""
    artifacts.show_unchanged(tracker, summary)
    if summary.verdict == "accepted":
        mark_replaced_runs()
    return summary.warned(*lost_pin(tracker))


def after_failing(
    day: Day, raised: Exception, sources: Sequence[IngestedSource], validator: Validator
) -> Any:
    """Record and announce the failure, and return the flow's failed state."""
    error = as_pipeline_error(raised)
    summary = publish_failure(day, error, sources, validator)
    summary = summary.warned(*alert(day, "failed", [error.without_values]))
    artifacts.show_failure(day.project, day.date, error, validator.checks)
    return flow_failed(error, None if isinstance(error, UsageError) else summary)
