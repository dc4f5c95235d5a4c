"""Numbers known only to lie below or above a bound, estimated by censored (Tobit) regression."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.stats import skew, truncnorm

from ssi.adaptive.encoding import Encoding, fit_encoding
from ssi.data.columns import DataWarning
from ssi.data.schema import Schema
from ssi.numerics.threads import quiet_libraries

_ROUNDS = 100


@dataclass(frozen=True)
class CensoredRegression:
    """A normal regression of one `column`, or of its logarithm, on the others.

    In the rows `values`, a censored cell holds its bound. `sides` is -1 where the true value is
    below that, 1 where it is above, and 0 where the cell is exact.
    """

    column: int
    encoding: Encoding
    is_log: bool
    floor: float
    slopes: np.ndarray
    spread: float

    @classmethod
    @quiet_libraries()
    def fit(cls, values: np.ndarray, n_levels: np.ndarray, column: int, sides: np.ndarray) -> Self:
        """Fit by EM. Every column of `values` must have an observed cell."""
        encoding, given = fit_encoding(values, n_levels), ~np.isnan(values[:, column])
        values, sides, cells = values[given], sides[given], values[given, column]
        is_log = bool(cells.min() > 0 and abs(skew(np.log(cells))) < abs(skew(cells)))
        floor = 0.0 if cells.min() >= 0 and (cells[sides < 0] > 0).all() else -np.inf
        model = cls(column, encoding, is_log, floor, np.zeros(0), 0.0)
        A, scaled, bounded = model._design(values), model._scaled(cells), sides != 0
        penalty = np.diag([0.0, *[A.shape[1]] * (A.shape[1] - 1)])
        solve, variance = np.linalg.solve(A.T @ A + penalty, A.T), np.zeros(0)
        for _ in range(_ROUNDS):
            slopes = solve @ scaled
            squares = np.sum((scaled - A @ slopes) ** 2) + np.sum(variance)
            model = replace(model, slopes=slopes, spread=np.sqrt(squares / len(A)))
            moments = model._moments(A[bounded] @ slopes, cells[bounded], sides[bounded])
            scaled[bounded], variance = moments
        return model

    def impute(
        self, values: np.ndarray, sides: np.ndarray, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """Return an estimate within its bound for each censored row, or with `rng` a draw."""
        bounds, centres = values[:, self.column], self._design(values) @ self.slopes
        if rng is None:
            scaled = self._moments(centres, bounds, sides)[0]
        else:
            ends = self._ends(centres, bounds, sides)
            scaled = truncnorm.rvs(*ends, centres, self.spread, random_state=rng)
        return np.exp(scaled) if self.is_log else np.asarray(scaled)

    def _design(self, values: np.ndarray) -> np.ndarray:
        scores = self.encoding.scores(self.encoding.encode(values))
        others = np.nan_to_num(scores[:, self.encoding.column != self.column])
        return np.column_stack([np.ones(len(values)), others])

    def _scaled(self, cells: np.ndarray) -> np.ndarray:
        return np.log(cells) if self.is_log else cells.copy()

    def _ends(self, centres: np.ndarray, bounds: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Return the two ends (2, n) of each cell's interval, in standard units."""
        floor, bounds = -np.inf if self.is_log else self.floor, self._scaled(bounds)
        ends = np.where(sides < 0, floor, bounds), np.where(sides < 0, bounds, np.inf)
        return (np.array(ends) - centres) / self.spread

    def _moments(
        self, centres: np.ndarray, bounds: np.ndarray, sides: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the truncated normals' means and variances, faster than SciPy's `stats` does."""
        ends = self._ends(centres, bounds, sides)
        densities = truncnorm.pdf(ends, *ends)
        mean, weighted = densities[0] - densities[1], np.where(densities > 0, ends, 0) * densities
        variance = np.maximum(1 + weighted[0] - weighted[1] - mean**2, 0)
        return centres + self.spread * mean, self.spread**2 * variance


@dataclass(frozen=True)
class CensoredColumns:
    """A `CensoredRegression` for each of a table's columns that has bounds.

    A bound's cell holds the nearest number within it. `sides` has a column for each such column.
    """

    schema: Schema
    regressions: dict[str, CensoredRegression]

    @classmethod
    def fit(cls, table: pd.DataFrame, sides: pd.DataFrame) -> Self:
        schema = Schema.infer(table.dropna(axis=1, how="all"))
        values, regressions = schema.encode(table), {}
        for name in sides.columns.intersection(schema.names):
            column, signs = schema.names.index(name), np.sign(sides[name].to_numpy())
            regressions[name] = CensoredRegression.fit(values, schema.n_levels, column, signs)
        return cls(schema, regressions)

    def impute(
        self, table: pd.DataFrame, sides: pd.DataFrame, rng: np.random.Generator | None = None
    ) -> dict[str, pd.Series]:
        """Return each column with an estimate, or with `rng` a draw, for each of its bounds."""
        columns = {}
        for name, regression in self.regressions.items():
            columns[name], signs = table[name].copy(), np.sign(sides[name].to_numpy())
            if (rows := signs != 0).any():
                with warnings.catch_warnings(action="ignore", category=DataWarning):
                    values = self.schema.encode(table[rows])
                nearest, imputed = (
                    values[:, regression.column],
                    regression.impute(values, signs[rows], rng),
                )
                imputed = np.where((imputed - nearest) * signs[rows] > 0, imputed, nearest)
                columns[name][rows] = imputed.round() if table[name].dtype.kind == "i" else imputed
        return columns
