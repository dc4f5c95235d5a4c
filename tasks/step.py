"""Turn a plain function into a Prefect task."""

import re
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed, State

from ssi.columns import DataWarning, LimitError
from tasks.errors import DataError, PipelineError, TransientError

P = ParamSpec("P")
R = TypeVar("R")


def step(name: str, retries: int = 0) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`name` may hold the function's arguments in braces. The plain function is `__wrapped__`.

    An expected failure reaches the caller as it was raised. Prefect gets a failed state instead:
    it would log a traceback, and a message that may quote a row's values.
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
                with warnings.catch_warnings(action="ignore", category=DataWarning):
                    return function(*args, **kwargs)
            except LimitError as error:
                return Failed(message=str(error), data=PipelineError(str(error)))
            except PipelineError as error:
                return Failed(message=without_values(error), data=error)

        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            return guarded(*args, **kwargs, return_state=True).result()

        return run

    return decorate


def without_values(error: PipelineError) -> str:
    """The message, cut down to its place when its cause may quote the data."""
    if not isinstance(error, DataError):
        return str(error)
    place, *cause = re.split(r": |\n| ['\"]", str(error), maxsplit=1)
    return f"The data was refused: {place}{' …' if cause else ''}"


def _is_transient(_task: Any, _run: Any, state: State[Any]) -> bool:
    cause = state.data
    while isinstance(cause, State):
        cause = cause.data
    return isinstance(cause, TransientError | OSError)
