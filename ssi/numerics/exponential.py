"""The exponential of a kernel's log weights. Most of a kernel's time would go to NumPy's own."""

import math

import numpy as np

from ssi.numerics.compiling import compiled

_SQUARINGS = 7
_SERIES = {
    np.dtype(kind): tuple(kind(2.0 ** (-_SQUARINGS * k) / math.factorial(k)) for k in range(terms))
    for kind, terms in ((np.float32, 6), (np.float64, 12))
}
_FLOOR = -40.0  # It keeps the results away from subnormal numbers, which are slow.


def floored_exp(logs: np.ndarray) -> np.ndarray:
    """Return exp(max(log, -40)) for `logs` that are at most about 0. They may be overwritten."""
    flat = logs.reshape(-1)
    _exponentiate(flat, _SERIES[logs.dtype][::-1], logs.dtype.type(_FLOOR))
    return flat.reshape(logs.shape)


@compiled
def _exponentiate(logs: np.ndarray, series: tuple[float, ...], floor: float) -> None:
    # exp(x) = exp(x / 2ⁿ) squared n times, which needs no branch and so runs on vectors.
    for i in range(len(logs)):
        log, value = floor if logs[i] < floor else logs[i], series[0]
        for k in range(1, len(series)):
            value = value * log + series[k]
        for _ in range(_SQUARINGS):
            value *= value
        logs[i] = value
