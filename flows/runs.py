"""What the flows share: a run's day and name, and how its outcome reaches the caller."""

import logging
from datetime import date
from typing import Any

from prefect import Flow
from prefect.runtime import flow_run

from tasks.errors import PipelineError
from tasks.project import Project

logger = logging.getLogger("ssi.flows")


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


def expected(error: Exception) -> PipelineError:
    """Any failure as a message. One that nobody foresaw is also logged with its traceback."""
    if isinstance(error, PipelineError):
        return error
    if isinstance(error, OSError) and error.filename:
        return PipelineError(f"{error.filename} cannot be used: {error.strerror}.")
    logger.error("An unexpected error stopped the run", exc_info=error)
    return PipelineError(f"An unexpected {type(error).__name__} stopped the run: {error}")


def outcome(flow: Flow[..., Any], **parameters: Any) -> Any:
    """What a flow returns, also when it returns it inside a failed state."""
    result = flow(**parameters, return_state=True).result(raise_on_failure=False)
    if isinstance(result, BaseException):
        raise result
    return result
