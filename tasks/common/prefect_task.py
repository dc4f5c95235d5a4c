"""Run a step as a Prefect task."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from prefect import Task, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed, State

from tasks.common.errors import PipelineError, TransientError

R = TypeVar("R")


def run_task(call: Callable[[], R], function_name: str, name: str, retries: int) -> R:
    """Run `call` as a task named `name`.

    It takes no arguments, because Prefect would search each for futures, to any depth. With a year
    of deliveries, that took a third of a scoring day.
    """
    return _task(function_name, retries)(call, name, return_state=True).result()


@cache
def _task(function_name: str, retries: int) -> Task[..., Any]:
    @task(
        name=function_name,
        task_run_name="{name}",
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=retries,
        retry_delay_seconds=1,
        retry_condition_fn=_is_transient,
    )
    def guarded(call: Callable[[], Any], name: str) -> Any:
        try:
            with _progress():
                return call()
        except PipelineError as error:
            # Given the error, Prefect would log a traceback, and a message that may quote a row.
            return failed(error)

    return guarded


def failed(error: PipelineError, result: object = None) -> State[Any]:
    """A failed state that hands the caller `result`, or else the error."""
    return Failed(message=error.without_values, data=error if result is None else result)


class _ToPrefect(logging.Handler):
    """Progress alone: an error's record may quote a row."""

    def __init__(self) -> None:
        super().__init__()
        self._run_logger = get_run_logger()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.INFO:
            self._run_logger.info(record.getMessage())


@contextmanager
def _progress() -> Iterator[None]:
    """Show in a task's page what the command line shows of it."""
    logger, handler = logging.getLogger("ssi"), _ToPrefect()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _is_transient(_task: Any, _run: Any, state: State[Any]) -> bool:
    cause = state.data
    while isinstance(cause, State):
        cause = cause.data
    return isinstance(cause, TransientError)
