"""Turn a plain function into a step, which runs as a Prefect task except in a draft."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from inspect import signature
from typing import ParamSpec, TypeVar

from ssi.data.columns import DataWarning, LimitError
from tasks.common.errors import PipelineError, as_pipeline_error

P = ParamSpec("P")
R = TypeVar("R")

_USES_PREFECT = ContextVar("uses_prefect", default=True)


def step(name: str, retries: int = 0) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`name` may hold the function's arguments in braces. The plain function is `__wrapped__`.

    Any failure reaches the caller as a `PipelineError`.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def plainly(*args: P.args, **kwargs: P.kwargs) -> R:
            try:
                # Validation reports the same things, in the project's terms.
                with warnings.catch_warnings(action="ignore", category=DataWarning):
                    return function(*args, **kwargs)
            except LimitError as error:
                raise PipelineError(str(error)) from None
            except PipelineError:
                raise
            except Exception as error:
                raise as_pipeline_error(error) from None

        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            if not _USES_PREFECT.get():
                return plainly(*args, **kwargs)
            from tasks.common.prefect_task import run_task

            named = name.format(**signature(function).bind(*args, **kwargs).arguments)
            return run_task(partial(plainly, *args, **kwargs), function.__name__, named, retries)

        return run

    return decorate


@contextmanager
def without_prefect() -> Iterator[None]:
    token = _USES_PREFECT.set(False)
    try:
        yield
    finally:
        _USES_PREFECT.reset(token)
