"""A column's bins: ranges between round cuts or groups of levels, and then its kinds of gap."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssi.prediction.scorecard.gaps import Gap, Layout
from ssi.storage import stored

FEWEST_ROWS = 10  # in a range; a level or a kind of gap with fewer gets neutral points

_MOST_LEVELS = 100
_COMMON_SHARE = 0.1  # a value that is this common can have a bin to itself
_LEEWAY = 0.35  # of a bin: how far a cut may move to reach a round number


@stored("scorecard.binning")
@dataclass(frozen=True)
class Binning:
    """A number has `cuts`. A category has the bin of each level in `groups`.

    The last of `groups` is the neutral bin, for rare levels. It may hold none.
    """

    column: int
    cuts: np.ndarray
    groups: np.ndarray | None
    gaps: tuple[Gap, ...]

    @classmethod
    def learn(
        cls, layout: Layout, column: int, values: np.ndarray, weights: np.ndarray, most: int
    ) -> Self:
        """Cut a number into about `most` bins, or give each common level its own."""
        known = ~np.isnan(values[:, column])
        cells, weights, levels = values[known, column], weights[known], layout.levels[column]
        if levels is None:
            return cls(column, _cuts(cells, weights, most), None, layout.gaps[column])
        sizes = np.bincount(cells.astype(np.intp), weights, len(levels) + 1)
        common = (sizes >= FEWEST_ROWS) & ((-sizes).argsort().argsort() < _MOST_LEVELS)
        groups = np.where(common, common.cumsum() - 1, common.sum())
        return cls(column, np.empty(0), groups, layout.gaps[column])

    @property
    def n_values(self) -> int:
        """The number of bins that hold values."""
        return len(self.cuts) + 1 if self.groups is None else int(self.groups[-1]) + 1

    def __len__(self) -> int:
        return self.n_values + len(self.gaps)

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return the bin (n,) of each row of `values` (n, p)."""
        cells = values[:, self.column]
        empty = np.isnan(cells)
        if self.groups is None:
            bins = self.cuts.searchsorted(cells, side="right")
        else:
            bins = self.groups[np.where(empty, 0, cells).astype(np.intp)]
        if empty.any():
            bins[empty] = len(self) - 1
            for k, gap in reversed(list(enumerate(self.gaps[:-1], self.n_values))):
                bins[empty & gap.holds(values)] = k
        return bins

    def merged(self, into: np.ndarray) -> Self:
        """Return the binning in which each bin of values has become bin `into` (n_values,)."""
        if self.groups is None:
            return replace(self, cuts=self.cuts[np.diff(into) > 0])
        return replace(self, groups=into[self.groups])

    def orderings(self, signs: dict[int, int]) -> list[tuple[int, int, int]]:
        """List (a, b, sign) such that the directions need `sign * (score[a] - score[b]) >= 0`.

        Mending each `a` in turn never breaks an earlier ordering.
        """
        sign = signs.get(self.column, 0)
        found = [(k, k - 1, sign) for k in range(1, self.n_values) if sign]
        # As a directed reason crosses a bound, this cell moves between its gap and any later bin.
        for k, gap in reversed(list(enumerate(self.gaps, self.n_values))):
            if gap.reason in signs:
                sign = signs[gap.reason] * (1 if np.isfinite(gap.bounds[1]) else -1)
                found += [(k, b, sign) for b in (*range(self.n_values), *range(k + 1, len(self)))]
        return found


def roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits that is above `low` and at most `high`."""
    low, high = float(low), float(high)
    middle, first = low / 2 + high / 2, -math.ceil(math.log10(max(abs(low), abs(high))))
    for digits in range(max(first, -307), first + 17):
        for number in (round(middle, digits), round(high, digits), round(2 * middle, digits) / 2):
            if low < number <= high:
                return number + 0.0  # not -0
    return high


def _cuts(cells: np.ndarray, weights: np.ndarray, most: int) -> np.ndarray:
    distinct, which = np.unique(cells, return_inverse=True)
    if len(distinct) < 2:
        return np.empty(0)
    sizes = np.bincount(which, weights)
    # A value that many rows share needs only one bin, however many they are.
    filled = np.minimum(sizes, sizes.sum() / most).cumsum()
    even = (np.arange(1, most)[:, None] + [-_LEEWAY, _LEEWAY]) / most
    # The tails get narrower bins, because their values lie further apart.
    shares = 0.3 * even + 0.7 * np.sin(even * np.pi / 2) ** 2
    common = np.flatnonzero(sizes >= _COMMON_SHARE * sizes.sum())
    spans = [*filled.searchsorted(shares * filled[-1]), *((k, k) for k in (*common - 1, *common))]
    spans = np.clip(spans, 0, len(distinct) - 2)
    found = np.unique([roundest(distinct[a], distinct[max(b, a + 1)]) for a, b in spans])
    below, cuts, last = np.append(0, sizes.cumsum()), [], 0.0
    for cut, size in zip(found, below[distinct.searchsorted(found)], strict=True):
        if min(size - last, below[-1] - size) >= FEWEST_ROWS:
            cuts.append(cut)
            last = size
    return np.array(cuts, dtype=float)
