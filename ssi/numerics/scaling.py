"""Standardise numbers of any size."""

import numpy as np


def centre_and_scale(cells: np.ndarray) -> tuple[float, float]:
    """Return the mean and standard deviation. A constant gets the scale 1."""
    if cells.min() == cells.max():
        return cells[0], 1.0
    size = np.abs(cells).max()  # squares of huge values would overflow
    return size * (cells / size).mean(), size * (cells / size).std()
