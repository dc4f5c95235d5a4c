"""The typed arrays that an imputer is given, and those it gives back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Table:
    """Checked rows. NaN is a gap, a category is its level's code, and nothing is infinite.

    values : (n, p) covariates
    n_levels : (p,) levels of each covariate; 0 for a number
    response : (n,), or None when there is none or it may not be used
    response_levels : levels of the response; 0 for a number
    key : (n,) a number for each person, from 0 up, or None when rows are not known to share one
    """

    values: np.ndarray
    n_levels: np.ndarray
    response: np.ndarray | None = None
    response_levels: int = 0
    key: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray | slice) -> Self:
        response = None if self.response is None else self.response[rows]
        key = None if self.key is None else self.key[rows]
        return replace(self, values=self.values[rows], response=response, key=key)


@dataclass(frozen=True)
class ColumnExplanation:
    """How the gaps of one column were filled, for m receivers.

    column : position in `Table.values`
    rows : (m,) positions of the receivers
    values : (m,) imputed values or codes
    spread : (m,) standard deviations in the user's units; None for a category
    probabilities : (m, levels); None for a number
    donors : (m, k) positions among the fitted rows, the most influential first
    weights : (m, k) the donors' weights; a donor of weight 0 is not shown
    """

    column: int
    rows: np.ndarray
    values: np.ndarray
    spread: np.ndarray | None
    probabilities: np.ndarray | None
    donors: np.ndarray
    weights: np.ndarray

    @classmethod
    def certain(cls, column: int, rows: np.ndarray, values: np.ndarray, n_levels: int) -> Self:
        """Gaps that a relation determined: they have no spread and no donors."""
        nobody = np.zeros((len(rows), 0), dtype=np.intp)
        if n_levels:
            shares = np.equal.outer(values, np.arange(n_levels)).astype(float)
            return cls(column, rows, values, None, shares, nobody, nobody)
        return cls(column, rows, values, np.zeros(len(rows)), None, nobody, nobody)

    def take(self, receivers: np.ndarray) -> Self:
        arrays = {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        taken: dict[str, Any] = {name: part[receivers] for name, part in arrays.items()}
        return replace(self, **taken)


def group_rows(flags: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each distinct row of the boolean `flags` (n, p), with the positions that have it."""
    if not len(flags):
        return
    packed = np.packbits(flags, axis=1)
    order = np.lexsort(packed.T)
    packed = packed[order]
    starts = np.flatnonzero((packed[1:] != packed[:-1]).any(axis=1)) + 1
    for rows in np.split(order, starts):
        yield flags[rows[0]], rows
