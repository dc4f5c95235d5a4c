"""The fitted card: its points, how they add up, and how it forgets rows."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from ssi.prediction.features import PredictorRows
from ssi.prediction.scorecard.bins import FEWEST_ROWS, Binning, roundest
from ssi.prediction.scorecard.gaps import ABSENT, NOT_APPLICABLE
from ssi.storage import stored

_HEADINGS = ["column", "bin", "kind", "low", "high", "points", "count", "weight", "observed"]


@stored("scorecard.scale")
@dataclass(frozen=True)
class Scale:
    """Points are `offset + factor * score`, rounded to `digits` decimals.

    The score is the predicted number, or the log odds of the second class.
    """

    offset: float
    factor: float
    digits: int


@stored("scorecard.line")
@dataclass(frozen=True)
class Line:
    """A column's `points` (k,) by bin, and the bin of its `typical` value.

    `tallies` (k, 3) are the fitted rows' count, weight and mean response.
    """

    binning: Binning
    points: np.ndarray
    typical: int
    tallies: np.ndarray

    def points_of(self, values: np.ndarray) -> np.ndarray:
        return self.points[self.binning.of(values)]

    def is_untried(self, values: np.ndarray) -> np.ndarray:
        """Flag the rows whose cell is unknown in a way that too few fitted rows were."""
        is_unknown = [False] * self.binning.n_values
        is_unknown += [gap.kind != NOT_APPLICABLE for gap in self.binning.gaps]
        return ((self.tallies[:, 0] < FEWEST_ROWS) & is_unknown)[self.binning.of(values)]

    def bins(self, levels: tuple | None) -> Iterator[tuple[str, str, float, float]]:
        """Yield each bin's words, kind and range."""
        ends = [-np.inf, *self.binning.cuts.tolist(), np.inf]
        for k in range(self.binning.n_values):
            if levels is None:
                yield _range_text(ends[k], ends[k + 1]), "range", ends[k], ends[k + 1]
            else:
                names = ", ".join(map(str, self.levels(levels)[k]))
                is_last = k == self.binning.n_values - 1
                yield "a rare level" if is_last else names, "levels", np.nan, np.nan
        yield from ((gap.text, gap.kind, np.nan, np.nan) for gap in self.binning.gaps)

    def levels(self, levels: tuple | None) -> list[tuple]:
        """Return the levels in each bin."""
        groups, bins = np.asarray(self.binning.groups), range(len(self.points))
        return [tuple(compress(levels, groups == k)) if levels else () for k in bins]

    def forget(self, leaving: np.ndarray, remaining: np.ndarray) -> Self:
        """Return a copy without the `leaving` rows' values. The `remaining` keep their points."""
        cuts, column = self.binning.cuts.copy(), self.binning.column
        staying = remaining[:, column]
        private = np.setdiff1d(leaving[:, column], staying)
        for k in np.flatnonzero(np.isin(cuts, private)):
            beyond = cuts[k + 1] if k + 1 < len(cuts) else cuts[k] + 2 * abs(cuts[k]) + 2
            high = staying[staying > cuts[k]].min(initial=cuts[k] / 2 + beyond / 2)
            nearest = private[private > cuts[k]].min(initial=np.inf)
            cuts[k] = roundest(cuts[k], high if high < nearest else cuts[k] / 2 + nearest / 2)
        # The mean of a few rows would give away the response of one of them.
        tallies = self.tallies.copy()
        gone, left = (
            np.bincount(self.binning.of(v), None, len(tallies)) for v in (leaving, remaining)
        )
        tallies[(gone > 0) & (np.minimum(tallies[:, 0] - gone, left) < FEWEST_ROWS), 1:] = np.nan
        return replace(self, binning=replace(self.binning, cuts=cuts), tallies=tallies)


@stored("scorecard.card")
@dataclass(frozen=True)
class Card:
    """The `base` points and the `lines`, most important first. `tally` (3,) is of all rows."""

    base: float
    lines: list[Line]
    scale: Scale
    levels: list[tuple | None]
    tally: np.ndarray

    def points(self, values: np.ndarray) -> np.ndarray:
        total = sum(
            (line.points_of(values) for line in self.lines), np.full(len(values), self.base)
        )
        return np.round(total, self.scale.digits)

    def scores(self, rows: PredictorRows) -> np.ndarray:
        return (self.points(rows.observed)[:, None] - self.scale.offset) / self.scale.factor

    def effects(self, values: np.ndarray) -> np.ndarray:
        """Return (n, p + 1): each column's score less its typical value's, and the baseline."""
        points = np.zeros((len(values), len(self.levels) + 1))
        points[:, -1] = self.base - self.scale.offset
        for line in self.lines:
            points[:, line.binning.column] = line.points_of(values) - line.points[line.typical]
            points[:, -1] += line.points[line.typical]
        return points / self.scale.factor + 0.0  # not -0

    def table(self, names: list[Hashable]) -> pd.DataFrame:
        rows: list[tuple] = [(None, "base points", "base", np.nan, np.nan, self.base, *self.tally)]
        for line in self.lines:
            column = line.binning.column
            bins = zip(line.bins(self.levels[column]), line.points, line.tallies, strict=True)
            rows += [(names[column], *words, points, *tally) for words, points, tally in bins]
        levels = [
            (),
            *(one for line in self.lines for one in line.levels(self.levels[line.binning.column])),
        ]
        table = pd.DataFrame(rows, columns=_HEADINGS).astype({"count": int}).assign(levels=levels)
        # An absence that no fitted row had needs no line if it scores as any other gap does.
        unknown = table.groupby("column", sort=False).points.transform("last")
        is_idle = (table.kind == ABSENT) & (table["count"] == 0) & (table.points == unknown)
        is_idle |= (table.kind == "levels") & ~table.levels.map(bool)
        return table[~is_idle].reset_index(drop=True)


def _range_text(low: float, high: float) -> str:
    first, last = (f"{end:,}".removesuffix(".0") for end in (low, high))
    if low == -np.inf:
        return "any value" if high == np.inf else f"below {last}"
    return f"at least {first}" if high == np.inf else f"from {first} to below {last}"
