"""A cache that lets imputers share a model when they would fit the very same one."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ssi.adaptive.model import AdaptiveModel

_models: ContextVar[dict[str, AdaptiveModel] | None] = ContextVar("models", default=None)


@contextmanager
def shared_fits() -> Iterator[None]:
    """Cache fitted models within the block.

    No result changes, as a model is shared only if its cells, settings and seed all agree.
    """
    token = _models.set({})
    try:
        yield
    finally:
        _models.reset(token)


def fitted_once(
    fit: Callable[[], AdaptiveModel], values: np.ndarray, *settings: object
) -> AdaptiveModel:
    if (models := _models.get()) is None:
        return fit()
    cells = hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()
    if (key := repr((cells, values.shape, settings))) not in models:
        models[key] = fit()
    return models[key]
