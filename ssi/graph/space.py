"""Rows as points: standardised covariates, with the response as the last column."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ssi.data.table import Table
from ssi.storage import stored

# A new row farther out has the same nearest rows, and its square would swamp all other terms.
_FARTHEST = 1e6
# Probabilities this close are equal to the solver's accuracy.
_TIE = 1e-7


@stored("graph.space")
@dataclass(frozen=True)
class Space:
    """How each of the p + 1 columns is scaled. A category keeps its codes.

    The `scale` of a constant column is 0, and such a column adds no distance.
    """

    center: np.ndarray
    scale: np.ndarray
    n_levels: np.ndarray

    @classmethod
    def of(cls, table: Table) -> Self:
        n_levels = np.append(table.n_levels, table.response_levels)
        center, scale = np.zeros(len(n_levels)), np.ones(len(n_levels))
        for j, column in enumerate([*table.values.T, table.response]):
            if column is not None and not n_levels[j]:
                center[j], scale[j] = _moments(column[~np.isnan(column)])
        return cls(center, scale, n_levels)

    def locate(self, table: Table) -> np.ndarray:
        """Return the rows of `table` as points (n, p + 1), with NaN for a gap."""
        response = np.full(len(table), np.nan) if table.response is None else table.response
        points = np.column_stack([table.values, response])
        divisor = np.where(self.scale > 0, self.scale, np.inf)
        with np.errstate(over="ignore"):
            points -= self.center
            points /= divisor
        return np.clip(points, -_FARTHEST, _FARTHEST, out=points)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the covariates of `points` in the user's units, shape (n, p)."""
        values = points[:, :-1] * self.scale[:-1]
        values += self.center[:-1]
        return values

    @cached_property
    def owner(self) -> np.ndarray:
        """The column that each of the w expanded columns stands for."""
        return np.repeat(np.arange(len(self.n_levels)), np.maximum(self.n_levels, 1))

    def expand(self, points: np.ndarray) -> np.ndarray:
        """Return `points` with each category one-hot, shape (n, w). A gap stays NaN."""
        expanded = points[:, self.owner]
        codes = expanded[:, ~self._numeric]
        expanded[:, ~self._numeric] = np.where(np.isnan(codes), np.nan, codes == self._codes)
        return expanded

    def collapse(self, expanded: np.ndarray) -> np.ndarray:
        """Undo `expand`, taking the likeliest level, and the first of equally likely ones."""
        points = expanded[:, self._starts]
        for j in np.flatnonzero(self.n_levels):
            shares = expanded[:, self._starts[j] : self._starts[j] + self.n_levels[j]]
            top = shares.max(axis=1, keepdims=True)
            likeliest = (shares >= top - _TIE).argmax(axis=1)
            points[:, j] = np.where(np.isnan(top[:, 0]), np.nan, likeliest)
        return points

    def factors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `left` and `right`, both (f, n), such that `left.T @ right` holds the distances.

        With m = 1 where observed and z = 0 where not, a number adds m·m'·(z − z')², which is
        z²·m' + m·z'² − 2·z·z'. A category adds 1 when the other row has another level.
        """
        z = self.expand(points).T
        m = ~np.isnan(z)
        z = np.where(m, z, 0.0)
        seen, squares = m[self._numeric], z[self._numeric] ** 2
        crossed = np.where(self._numeric[:, None], -2 * z, m - z)
        left, right = np.vstack([z, squares, seen]), np.vstack([crossed, seen, squares])
        return np.ascontiguousarray(left), np.ascontiguousarray(right)

    @cached_property
    def _numeric(self) -> np.ndarray:
        return self.n_levels[self.owner] == 0

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.searchsorted(self.owner, np.arange(len(self.n_levels)))

    @cached_property
    def _codes(self) -> np.ndarray:
        return (np.arange(len(self.owner)) - self._starts[self.owner])[~self._numeric]


def _moments(observed: np.ndarray) -> tuple[float, float]:
    if observed.min() == observed.max():
        return observed[0], 0.0
    # In units of the largest value, the squares neither overflow nor vanish.
    largest = np.abs(observed).max()
    shrunk = observed / largest
    return shrunk.mean() * largest, shrunk.std() * largest
