"""What the rules need to know of a column."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssi.cells.spelling import shown
from ssi.data.columns import FittedColumn
from ssi.numerics.scaling import centre_and_scale
from ssi.storage import stored

FEW_VALUES = 12

_MOST_DECIMALS = 6
# A step this small, in standard deviations, costs nothing to round to.
_FINE = 0.05


@stored("relations.variable")
@dataclass(frozen=True)
class Variable:
    """A summary of a column's observed values.

    step : the last decimal place that is used; 0 if the numbers are not rounded
    values : the distinct codes of a category or values of a number; empty if a number has many
    """

    column: FittedColumn
    low: float
    high: float
    mean: float
    spread: float
    step: float
    values: np.ndarray

    @classmethod
    def of(cls, column: FittedColumn, cells: np.ndarray) -> Self:
        observed = cells[~np.isnan(cells)]
        distinct = np.unique(observed)
        mean, spread = centre_and_scale(observed)
        values = distinct if column.levels or len(distinct) <= FEW_VALUES else distinct[:0]
        return cls(column, distinct[0], distinct[-1], mean, spread, _step(distinct), values)

    @property
    def name(self) -> str:
        return shown(str(self.column.name))

    @property
    def is_number(self) -> bool:
        return self.column.levels is None

    @property
    def floor(self) -> float:
        """The lowest value of a gap. It may be below the observed range, but not of a new sign."""
        return 0.0 if self.low >= 0 else -np.inf

    @property
    def is_small_count(self) -> bool:
        return self.step == 1 and len(self.values) > 0

    @property
    def rounding(self) -> float:
        """How far a value may be from the one that was rounded to it. Small counts are exact."""
        return 0.0 if self.is_small_count else self.step / 2

    @property
    def grid(self) -> float:
        """The step to which a filled value is rounded, or 0."""
        is_whole = self.column.whole or not self.is_number
        return self.step if is_whole or self.step <= _FINE * self.spread else 0.0

    def rounded(self, values: np.ndarray) -> np.ndarray:
        return np.round(values, round(-np.log10(self.grid))) + 0.0 if self.grid else values

    def label(self, value: float) -> str:
        """Return a value, or the level with that code, as the user wrote it."""
        levels = self.column.levels
        return f"{value:.10g}" if levels is None else str(levels[int(value)])

    def quoted(self, value: float) -> str:
        return self.label(value) if self.is_number else shown(self.label(value))


def _step(distinct: np.ndarray) -> float:
    some = distinct[:: 1 + len(distinct) // 2_000]
    with np.errstate(all="ignore"):
        slack = 1e-7 if (some == some.astype(np.float32)).all() else 1e-13
        for decimals in range(_MOST_DECIMALS + 1):
            if all(np.allclose(c.round(decimals), c, slack, atol=0) for c in (some, distinct)):
                return 10.0**-decimals
    return 0.0
