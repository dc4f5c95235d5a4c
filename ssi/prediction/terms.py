"""Completed columns as the terms of a model: a number, or an indicator of one level."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssi.storage import stored


@stored("prediction-terms")
@dataclass(frozen=True)
class Terms:
    """Each array has an entry for each term. `level` is a level's code, or -1 for a number.

    `scale` is 0 for a term that never varied, which then takes no part in a model.
    """

    column: np.ndarray
    level: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(
        cls, values: np.ndarray, levels: list[np.ndarray | None], weights: np.ndarray | None = None
    ) -> Self:
        """`levels` has, for each column, the codes that get an indicator; None for a number."""
        terms = [
            (column, level, *centre_and_scale(_term(values[:, column], level), weights))
            for column, codes in enumerate(levels)
            for level in ([-1] if codes is None else codes)
        ]
        column, level, centre, scale = np.array(terms, dtype=float).reshape(-1, 4).T
        return cls(column.astype(np.intp), level.astype(np.intp), centre, scale)

    @property
    def inverse_scale(self) -> np.ndarray:
        return np.divide(1, self.scale, out=np.zeros_like(self.scale), where=self.scale > 0)

    def standardised(self, values: np.ndarray) -> np.ndarray:
        """Turn `values` (n, p) into terms (n, t). A gap that remains counts as the mean."""
        terms = (_term(values[:, self.column], self.level) - self.centre) * self.inverse_scale
        return np.nan_to_num(terms, copy=False)

    def by_column(self, amounts: np.ndarray, n_columns: int) -> np.ndarray:
        """Add up `amounts` (n, t) over each column's terms, (n, p)."""
        sums = np.zeros((n_columns, len(amounts)))
        np.add.at(sums, self.column, amounts.T)
        return sums.T


def common_levels(values: np.ndarray, n_levels: np.ndarray, most: int) -> list[np.ndarray | None]:
    """Each category's levels among the table's `most` common ones, and at least its top two."""
    ranked = []
    for j in np.flatnonzero(n_levels).tolist():
        codes = values[~np.isnan(values[:, j]), j].astype(np.intp)
        counts = np.bincount(codes, minlength=n_levels[j]) / max(len(codes), 1)
        order = np.argsort(-counts, kind="stable").tolist()
        ranked += [(rank > 1, -counts[level], j, level) for rank, level in enumerate(order)]
    kept: list[list[int]] = [[] for _ in n_levels]
    for _, _, j, level in sorted(ranked)[: max(most, 2 * sum(n_levels > 0))]:
        kept[j].append(level)
    return [np.array(levels) if levels else None for levels in kept]


def _term(cells: np.ndarray, level: np.ndarray | int) -> np.ndarray:
    return np.where((level < 0) | np.isnan(cells), cells, cells == level)


def centre_and_scale(cells: np.ndarray, weights: np.ndarray | None = None) -> tuple[float, float]:
    """The mean and standard deviation of the observed `cells`, safe from overflow."""
    is_observed = ~np.isnan(cells)
    cells, weights = cells[is_observed], None if weights is None else weights[is_observed]
    if not len(cells):
        return 0.0, 0.0
    size = np.abs(cells).max()
    # A constant comes back from an imputer with rounding noise, which must not become a term.
    if np.ptp(cells) <= 1e-13 * size:
        return cells[0], 0.0
    mean = np.average(cells / size, weights=weights)
    return size * mean, size * np.sqrt(np.average((cells / size - mean) ** 2, weights=weights))
