"""The backfill: the daily flow for each day of a range."""

import logging
from datetime import date, timedelta
from typing import Any

from prefect import flow
from prefect.states import Completed

from flows.daily import daily
from flows.services import claim_run
from flows.shared import artifacts
from flows.shared.runs import NEEDS_ATTENTION, failing_plainly, flow_failed, result_of, run_name
from tasks.common.errors import PipelineError, UsageError
from tasks.config.project import ProjectFolder

logger = logging.getLogger("ssi.flows")


@flow(name="ssi-backfill", flow_run_name=run_name, persist_result=False)
@failing_plainly
def backfill(
    start: date, end: date, config: str = "ssi.yaml", force: bool = False, refit: bool = False
) -> Any:
    """Run each day of a range. Unchanged days are skipped, so a second start resumes the first.

    Args:
        start: The first day.
        end: The last day, included.
        config: The project's ssi.yaml.
        force: Run again even the days whose inputs and settings are unchanged.
        refit: Fit a new model on each day, even if none is due.
    """
    if end < start:
        raise UsageError(f"The end, {end}, is before the start, {start}.")
    project = ProjectFolder.open(config)
    claim_run(project)
    warnings = tuple(
        f"{name} has no {{date}}, so it has no history: it is used as it is now."
        for name, source in project.config.all_sources.items()
        if not (source.is_dated or getattr(source, "static", False))
    )
    for warning in warnings:
        logger.info(warning)
    days = [start + timedelta(offset) for offset in range((end - start).days + 1)]
    table = artifacts.BackfillTable(project, len(days), warnings)
    for number, day in enumerate(days, 1):
        logger.info("Day %d of %d: %s", number, len(days), day)
        state = daily(config, day, force, refit, return_state=True)
        table.add(result_of(state).warned(*warnings), state.state_details.flow_run_id)
    summaries = table.summaries
    if failed := [str(summary.date) for summary in summaries if summary.status == "failed"]:
        message = f"{len(failed)} of {len(days)} days failed: {', '.join(failed)}."
        return flow_failed(PipelineError(message), summaries)
    if any(summary.verdict == "attention" for summary in summaries):
        return Completed(name=NEEDS_ATTENTION, message=table.headline(), data=summaries)
    return summaries
