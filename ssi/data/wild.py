"""Wild cells: a few numbers so far beyond the rest of a column that they are likely mistakes."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from ssi.cells.spelling import counted
from ssi.data.columns import DataWarning, holds_numbers, read_numbers
from ssi.data.frames import to_pandas
from ssi.data.schema import align_response, as_frame
from ssi.data.table import Table
from ssi.storage import stored

_MOST_SHARE = 0.01
_MOST_OF_FEW = 2
_LEAST_LEAP = 10.0
# A value this far beyond the next would rule its column's variance, however heavy the tail.
_MOST_LEAP = 100.0
# In a power-law tail, a leap of this many typical steps comes once in 3,000 columns.
_LEAST_STEPS = 8.0
_TAIL = 20
_SHORTEST_TAIL = 8


class WildCellWarning(DataWarning):
    """A column has wild cells. Its argument is their `WildCells`."""


@dataclass(frozen=True)
class WildCells:
    """One column's wild cells: their row labels and values, and the range of all its others."""

    column: Hashable
    rows: tuple[Hashable, ...]
    values: tuple[float, ...]
    low: float
    high: float

    def __str__(self) -> str:
        return f"Column {self.column!r}, row {self.rows[0]}: {self.finding}"

    @property
    def finding(self) -> str:
        """What to say of the first cell, after its place."""
        more = len(self.rows) - 1
        return (
            f"{self.values[0]:,.10g} is far outside the other values ({self.low:,.7g} to "
            f"{self.high:,.7g})"
            + (f", like {counted(more, 'more cell')}" if more else "")
            + ". If it is a mistake or a code, correct it or make it a gap."
        )


@stored("fence")
@dataclass(frozen=True)
class Fence:
    """A column's values are wild outside `bounds`. The others that were seen lie in `body`."""

    bounds: tuple[float, float]
    body: tuple[float, float]

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Learn from a column's `values`, in which NaN is a gap. Every fence is learned here."""
        low, high = _bounds(values)
        tame = values[(values >= low) & (values <= high)]
        return cls((low, high), (float(tame.min(initial=high)), float(tame.max(initial=low))))

    def flags(self, values: np.ndarray) -> np.ndarray:
        return (values < self.bounds[0]) | (values > self.bounds[1])

    def cells(self, name: Hashable, values: np.ndarray, labels: pd.Index) -> WildCells | None:
        wild = self.flags(values)
        if not wild.any():
            return None
        return WildCells(name, tuple(labels[wild]), tuple(values[wild].tolist()), *self.body)


@stored("fences")
@dataclass(frozen=True)
class Fences:
    """A fence for each column of numbers in a `Table`, by position; -1 is the response."""

    by_column: dict[int, Fence] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> Self:
        numbers = np.flatnonzero(np.append(table.n_levels, table.response_levels) == 0).tolist()
        columns = _columns(table, [-1 if j == len(table.n_levels) else j for j in numbers])
        return cls({j: Fence.of(cells) for j, cells in columns})

    def warn(self, table: Table, names: Sequence[Hashable], labels: pd.Index) -> None:
        """Name the wild cells. The last of the `names` is the response's."""
        for j, values in _columns(table, self.by_column):
            if cells := self.by_column[j].cells(names[j], values, labels):
                warnings.warn(WildCellWarning(cells), stacklevel=5)

    def tame(self, table: Table) -> Table:
        """Return `table` with a gap for each wild cell."""
        flags = {j: self.by_column[j].flags(cells) for j, cells in _columns(table, self.by_column)}
        if not any(wild.any() for wild in flags.values()):
            return table
        tamed = table.take(np.arange(len(table)))
        for j, cells in _columns(tamed, flags):
            cells[flags[j]] = np.nan
        return tamed


def _columns(table: Table, positions: Iterable[int]) -> Iterator[tuple[int, np.ndarray]]:
    for j in positions:
        if (cells := table.response if j < 0 else table.values[:, j]) is not None:
            yield j, cells


def wild_cells(X: Any, y: Any = None) -> list[WildCells]:
    """Return the wild cells of each column of numbers in `X`, and of the response `y`."""
    columns = [] if X is None else list(as_frame(X).items())
    if y is not None:
        response = pd.Series(to_pandas(y)) if X is None else align_response(X, y)
        columns.append((response_name(response), response))
    by_column = []
    for name, cells in columns:
        if holds_numbers(cells):
            values = read_numbers(name, cells)
            by_column.append(Fence.of(values).cells(name, values, cells.index))
    return [cells for cells in by_column if cells]


def response_name(y: Any) -> Hashable:
    name = getattr(y, "name", None)
    return "y" if name is None else name


def warn_of_wild_cells(X: Any, y: Any = None) -> None:
    for cells in wild_cells(X, y):
        warnings.warn(WildCellWarning(cells), stacklevel=4)


def is_wild(values: np.ndarray) -> np.ndarray:
    """Flag the wild ones of a column's `values` (n,), in which NaN is a gap."""
    return Fence.of(values).flags(values)


@np.errstate(over="ignore")
def _bounds(values: np.ndarray) -> tuple[float, float]:
    """Return the bounds beyond which a column's `values`, or new ones, are wild.

    Going outwards from the median, wild values lie past a leap in distance that is at least
    tenfold, and far longer than the steps in the tail before it. So a heavy tail is not wild.
    """
    observed = values[~np.isnan(values)]
    middle = float(np.median(observed)) if len(observed) else 0.0
    distances = np.abs(observed[observed != middle] - middle)
    if len(distances) < _SHORTEST_TAIL:
        return -np.inf, np.inf
    most = max(_MOST_OF_FEW, int(_MOST_SHARE * len(distances)))
    logs = np.log(np.sort(distances)[::-1][: most + _TAIL + 1])
    leaps = -np.diff(logs[: min(most, len(distances) - _SHORTEST_TAIL) + 1])

    def longest_tame_leap(start: int) -> float:
        tail = logs[start : start + _TAIL + 1]
        # The mean is Hill's estimate of the typical step.
        leap = _LEAST_STEPS * np.mean(tail[:-1] - tail[-1])
        return np.clip(leap, np.log(_LEAST_LEAP), np.log(_MOST_LEAP))

    suspects = (np.flatnonzero(leaps > np.log(_LEAST_LEAP)) + 1).tolist()
    count = max(
        (n_wild for n_wild in suspects if leaps[n_wild - 1] > longest_tame_leap(n_wild)), default=0
    )
    reach = float(np.exp(logs[count] + longest_tame_leap(count)))
    return middle - reach, middle + reach
