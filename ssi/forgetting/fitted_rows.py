"""The rows that a model was fitted on, and those of them that it is to forget."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class CannotForgetError(ValueError):
    """The rows cannot be removed with certainty, so the model must be fitted again."""


@dataclass(frozen=True)
class FittedRows:
    """`X` with its gaps, and `y` on the modelled scale, in the order of the fit."""

    X: pd.DataFrame
    y: pd.Series
    leaving: NDArray[np.bool_]

    def take(self, rows: NDArray[np.bool_]) -> "FittedRows":
        return FittedRows(self.X[rows], self.y[rows], self.leaving[rows])

    def numbers(self, column: Hashable) -> "DistinctValues":
        return DistinctValues.of(self.X[column], self.leaving)


@dataclass(frozen=True)
class DistinctValues:
    """A column's distinct values, sorted: those that remain, and those of leaving rows alone."""

    remaining: np.ndarray
    private: np.ndarray

    @classmethod
    def of(cls, cells: pd.Series, leaving: NDArray[np.bool_]) -> "DistinctValues":
        values = cells.to_numpy(float, na_value=np.nan)
        known = ~np.isnan(values)
        remaining = np.unique(values[known & ~leaving])
        return cls(remaining, np.setdiff1d(values[known & leaving], remaining))

    def tightened(self, low: float, high: float) -> tuple[float, float]:
        """Move each end of a range that only leaving rows had to the nearest remaining value."""
        if not np.isin([low, high], self.private).any():
            return low, high
        inside = self.remaining[(self.remaining >= low) & (self.remaining <= high)]
        if not len(inside):
            raise CannotForgetError("no other row has a value in one of its columns")
        return (
            float(inside[0]) if low in self.private else low,
            float(inside[-1]) if high in self.private else high,
        )
