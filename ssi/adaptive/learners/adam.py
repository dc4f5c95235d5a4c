"""The Adam optimiser (Kingma and Ba, 2015)."""

import numpy as np

from ssi.numerics.compiling import compiled


@compiled
def descend(
    values: np.ndarray,
    gradient: np.ndarray,
    moments: np.ndarray,
    count: int,
    rate: float,
    decay: float,
) -> None:
    """Move `values` against their `gradient` by one step of Adam, in place.

    `count` numbers the steps from 1, and `moments` (2, n) start at 0. This is compiled, as NumPy
    would pass over a network's parameters a dozen times.
    """
    size = np.float32(rate * (1 - 0.99**count) ** 0.5 / (1 - 0.9**count))
    kept, means, squares = np.float32(1 - rate * decay), moments[0], moments[1]
    for k in range(len(values)):
        means[k] += np.float32(0.1) * (gradient[k] - means[k])
        squares[k] += np.float32(0.01) * (gradient[k] * gradient[k] - squares[k])
        values[k] = kept * values[k] - size * means[k] / (np.sqrt(squares[k]) + np.float32(1e-8))
