"""What the flows share: a run's day and name, and how its outcome reaches the caller."""

from collections.abc import Callable
from datetime import date
from functools import wraps
from typing import Any, ParamSpec

from prefect import Flow
from prefect.runtime import flow_run

from tasks.common.errors import PipelineError, as_pipeline_error
from tasks.common.step import failed
from tasks.config.project import Project

P = ParamSpec("P")


def day_to_run(project: Project, day: date | None) -> date:
    """A run that starts late still processes the day that it was scheduled for."""
    return day or project.config.day_of(flow_run.scheduled_start_time)


def run_name() -> str:
    given = flow_run.parameters
    try:
        project = Project.open(given.get("config", "ssi.yaml"))
    except PipelineError:
        return "unreadable configuration"
    if "start" in given:
        return f"{project.config.name} {given['start']} to {given['end']}"
    return f"{project.config.name} {day_to_run(project, given.get('day'))}"


def failing_plainly(function: Callable[P, Any]) -> Callable[P, Any]:
    """Whatever a flow raises ends it in a failed state with a message, and no traceback."""

    @wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> Any:
        try:
            return function(*args, **kwargs)
        except Exception as raised:
            return failed(as_pipeline_error(raised))

    return guarded


def outcome(flow: Flow[..., Any], **parameters: Any) -> Any:
    """What a flow returns, also when it returns it inside a failed state."""
    result = flow(**parameters, return_state=True).result(raise_on_failure=False)
    if isinstance(result, BaseException):
        raise result
    return result
