"""The exponential of a kernel's log weights. Most of a kernel's time would go to NumPy's own."""

import math
from functools import cache
from typing import Any

import numpy as np

from ssi.numerics.compiling import compiled

_SQUARINGS = 7
# It keeps the results away from subnormal numbers, which are slow. Its type widens no other.
_FLOOR: Any = np.float32(-40)


@cache
def series_for(dtype: np.dtype) -> tuple[float, ...]:
    """Return the Taylor coefficients of exp(x / 2ⁿ) that this type needs, the highest first."""
    powers = reversed(range(6 if dtype == np.float32 else 12))
    return tuple(dtype.type(2.0 ** (-_SQUARINGS * k) / math.factorial(k)) for k in powers)


def floored_exp(logs: np.ndarray) -> np.ndarray:
    """Return exp(max(log, -40)) for `logs` that are at most about 0. They may be overwritten."""
    flat = logs.reshape(-1)
    exponentiate(flat, series_for(logs.dtype))
    return flat.reshape(logs.shape)


@compiled
def exponentiate(logs: np.ndarray, series: tuple[float, ...]) -> None:
    """Do what `floored_exp` does to a vector, in place.

    Other files' compiled loops call this. After changing it, delete Numba's cache of those.
    """
    # exp(x) = exp(x / 2ⁿ) squared n times, which needs no branch and so runs on vectors.
    for i in range(len(logs)):
        log, value = _FLOOR if logs[i] < _FLOOR else logs[i], series[0]
        for k in range(1, len(series)):
            value = value * log + series[k]
        for _ in range(_SQUARINGS):
            value *= value
        logs[i] = value
