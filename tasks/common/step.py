"""Turn a plain function into a Prefect task."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed, State

from ssi.data.columns import DataWarning, LimitError
from tasks.common.errors import PipelineError, TransientError, as_pipeline_error

P = ParamSpec("P")
R = TypeVar("R")


def step(name: str, retries: int = 0) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`name` may hold the function's arguments in braces. The plain function is `__wrapped__`.

    A failure reaches the caller as a `PipelineError`. Prefect gets a failed state instead: it
    would log a traceback, and a message that may quote a row's values.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @task(
            task_run_name=name,
            cache_policy=NO_CACHE,
            persist_result=False,
            retries=retries,
            retry_delay_seconds=1,
            retry_condition_fn=_is_transient,
        )
        @wraps(function)
        def guarded(*args: Any, **kwargs: Any) -> Any:
            try:
                # Validation reports the same things, in the project's terms.
                with warnings.catch_warnings(action="ignore", category=DataWarning), _progress():
                    return function(*args, **kwargs)
            except LimitError as error:
                return failed(PipelineError(str(error)))
            except Exception as error:
                return failed(as_pipeline_error(error))

        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            return guarded(*args, **kwargs, return_state=True).result()

        return run

    return decorate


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
    logger, handler = logging.getLogger("ssi.steps"), _ToPrefect()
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
