"""What the flows share: a run's day and name, and how its outcome reaches the caller."""

import logging
from collections.abc import Callable
from datetime import date
from functools import wraps
from typing import Any, ParamSpec

from prefect import Flow, get_client
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.states import Completed, State

from tasks.common.errors import PipelineError, as_pipeline_error
from tasks.common.prefect_task import failed
from tasks.config.project import ProjectFolder
from tasks.history.ledger import Summary

P = ParamSpec("P")

NEEDS_ATTENTION = "Needs attention"
_STATE_NAMES = {"attention": NEEDS_ATTENTION, "accepted": "Accepted"}


def day_to_run(project: ProjectFolder, day: date | None) -> date:
    """A run that starts late still processes the day that it was scheduled for."""
    return day or project.config.day_of(flow_run.scheduled_start_time)


def run_name() -> str:
    given = flow_run.parameters
    try:
        project = ProjectFolder.open(given.get("config", "ssi.yaml"))
    except PipelineError:
        return "unreadable configuration"
    if "start" in given:
        return f"{project.config.name} {given['start']} to {given['end']}"
    name = f"{project.config.name} {day_to_run(project, given.get('day'))}"
    return f"{name} comparison" if flow_run.flow_name == "ssi-compare" else name


def failing_plainly(function: Callable[P, Any]) -> Callable[P, Any]:
    """Whatever a flow raises ends it in a failed state with a message, and no traceback."""

    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> Any:
        logging.getLogger("prefect.task_runs").addFilter(_has_no_empty_traceback)
        try:
            return function(*args, **kwargs)
        except Exception as raised:
            return flow_failed(as_pipeline_error(raised))

    return guarded


def finished(summary: Summary) -> State[Any]:
    """A completed state that is named after the day's verdict, and hands the caller `summary`."""
    name = _STATE_NAMES.get(summary.verdict or "", "Completed")
    return Completed(name=name, message=summary.headline, data=summary)


def mark_replaced_runs() -> None:
    """Rename the state of the earlier completed runs of this run's project and day."""
    current = ["Completed", *_STATE_NAMES.values()]
    earlier = {"name": {"any_": [run_name()]}, "state": {"name": {"any_": current}}}
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(
            flow_filter=FlowFilter.model_validate({"name": {"any_": [flow_run.flow_name]}}),
            flow_run_filter=FlowRunFilter.model_validate(earlier),
        ):
            replaced: State[Any] = Completed(name="Replaced", message="This day was run again.")
            client.set_flow_run_state(run.id, replaced, force=True)


def flow_failed(error: PipelineError, result: object = None) -> State[Any]:
    """A failed state that hands the caller `result`, or else the error.

    A worker's run has no caller. Prefect raises whatever its state holds, and prints it.
    """
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.deployment_id:
        for name in ("prefect.flow_runs", "prefect.engine"):
            logging.getLogger(name).addFilter(_is_not_our_traceback)
        return failed(PipelineError(error.without_values))
    return failed(error, result)


def _is_not_our_traceback(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], PipelineError))


def _has_no_empty_traceback(record: logging.LogRecord) -> bool:
    """Prefect logs a task's failed state twice, once with the traceback "NoneType: None"."""
    return record.exc_info != (None, None, None)


def outcome(flow: Flow[..., Any], **parameters: Any) -> Any:
    return result_of(flow(**parameters, return_state=True))


def result_of(state: State[Any]) -> Any:
    """What a flow returned, also when it returned it inside a failed state."""
    # Inside an event loop, as in a notebook, Prefect would otherwise return a coroutine.
    result = state.result(raise_on_failure=False, _sync=True)  # type: ignore[call-overload]
    if isinstance(result, BaseException):
        raise result
    return result
