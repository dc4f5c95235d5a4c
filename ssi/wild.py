"""Wild cells: a few numbers so far beyond the rest of a column that they are likely mistakes."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssi.cells.spelling import counted
from ssi.columns import DataWarning, holds_numbers, read_numbers
from ssi.schema import align_response, as_frame

_MOST_SHARE = 0.01
_MOST_OF_FEW = 2
_LEAST_LEAP = 10.0
# In a power-law tail, a leap of this many typical steps comes once in 3,000 columns.
_LEAST_STEPS = 8.0
_TAIL = 20
_SHORTEST_TAIL = 8


class WildCellWarning(DataWarning):
    """A column has wild cells."""


@dataclass(frozen=True)
class WildCells:
    """One column's wild cells: their row labels and values, and the range of all its others."""

    column: Hashable
    rows: tuple[Hashable, ...]
    values: tuple[float, ...]
    low: float
    high: float

    def __str__(self) -> str:
        more = len(self.rows) - 1
        return (
            f"Column {self.column!r}, row {self.rows[0]}: {self.values[0]:,.10g} is far outside "
            f"the other values ({self.low:,.10g} to {self.high:,.10g})"
            + (f", like {counted(more, 'more cell')}" if more else "")
            + ". If it is a mistake or a code, correct it or make it a gap."
        )


def wild_cells(X: Any, y: Any = None) -> list[WildCells]:
    """Return the wild cells of each column of numbers in `X`, and of the response `y`."""
    columns = list(as_frame(X).items())
    if y is not None:
        response = align_response(X, y)
        columns.append(("y" if response.name is None else response.name, response))
    found = []
    for name, cells in columns:
        if not holds_numbers(cells):
            continue
        values = read_numbers(name, cells)
        wild = is_wild(values)
        if wild.any():
            rows, others = tuple(cells.index[wild].tolist()), values[~wild]
            low, high = float(np.nanmin(others)), float(np.nanmax(others))
            found.append(WildCells(name, rows, tuple(values[wild].tolist()), low, high))
    return found


def warn_of_wild_cells(X: Any, y: Any = None) -> None:
    for cells in wild_cells(X, y):
        warnings.warn(str(cells), WildCellWarning, stacklevel=4)


def is_wild(values: np.ndarray) -> np.ndarray:
    """Flag the wild ones of a column's `values` (n,), in which NaN is a gap."""
    low, high = fences(values)
    return (values < low) | (values > high)


def fences(values: np.ndarray) -> tuple[float, float]:
    """Return the bounds beyond which a column's `values` are wild; infinite if none is.

    Going outwards from the median, wild values lie past a leap in distance that is at least
    tenfold, and far longer than the steps in the tail before it. So a heavy tail is not wild.
    """
    observed = values[~np.isnan(values)]
    if len(observed) <= _SHORTEST_TAIL:
        return -np.inf, np.inf
    middle = float(np.median(observed))
    distances = np.abs(observed[observed != middle] - middle)
    most = max(_MOST_OF_FEW, int(_MOST_SHARE * len(distances)))
    logs = np.log(np.sort(distances)[::-1][: most + _TAIL + 1])
    leaps = -np.diff(logs[: min(most, max(len(logs) - _SHORTEST_TAIL, 0)) + 1])
    for count in np.flatnonzero(leaps >= np.log(_LEAST_LEAP))[::-1] + 1:
        tail = logs[count : count + _TAIL + 1]
        # Hill's estimate of the typical step.
        if leaps[count - 1] >= _LEAST_STEPS * np.mean(tail[:-1] - tail[-1]):
            reach = float(np.exp((logs[count - 1] + logs[count]) / 2))
            return middle - reach, middle + reach
    return -np.inf, np.inf
