"""A cache that lets estimators share what they would each fit to the very same cells."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_fitted: ContextVar[dict[str, Any] | None] = ContextVar("fitted", default=None)


@contextmanager
def shared_fits() -> Iterator[None]:
    """Cache fits within the block.

    No result changes, as a fit is shared only if its cells, settings and seed all agree.
    """
    token = _fitted.set({})
    try:
        yield
    finally:
        _fitted.reset(token)


def fitted_once(fit: Callable[[], T], *given: object) -> T:
    """Return `fit()`, which must depend only on what is `given`."""
    if (fitted := _fitted.get()) is None:
        return fit()
    if (key := repr([fit.__code__, *map(_described, given)])) not in fitted:
        fitted[key] = fit()
    return fitted[key]


def _described(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
    return value
