"""Conformal intervals, scaled by each row's expected error and calibrated for each pattern."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssi.data.table import group_rows
from ssi.prediction.sources import find_sources, known_shares
from ssi.prediction.spread import ErrorScale, fit_spread
from ssi.prediction.weights import resampled
from ssi.storage import stored

_FEWEST_ROWS = 30
_FEWEST_IN_TAIL = 5
_LEAST_SIDE = 0.05  # of the whole width, so that an interval holds its prediction


@stored("prediction-calibration")
@dataclass(frozen=True)
class Calibration:
    """The `errors` (m,) of rows that their model had not seen, in units of their `spread`.

    `gaps` (m, p) are those rows' gaps, and `sources` (p, s) groups the columns. Without a spread,
    the unit is 1 and the errors' signs are not used. `weights` (m,) have a mean of 1.
    """

    errors: np.ndarray
    gaps: np.ndarray
    sources: np.ndarray
    spread: ErrorScale | None = None
    weights: np.ndarray | None = None  # None if it was saved before there were weights

    @classmethod
    def learn(
        cls,
        values: np.ndarray,
        n_levels: np.ndarray,
        predicted: np.ndarray,
        errors: np.ndarray,
        weights: np.ndarray,
    ) -> Self:
        spread, units = fit_spread(values, n_levels, predicted, errors, weights)
        order, gaps = np.argsort(errors / units), np.isnan(values)
        weights = weights[order] / weights.mean()
        return cls((errors / units)[order], gaps[order], find_sources(gaps), spread, weights)

    @property
    def _weights(self) -> np.ndarray:
        return np.ones(len(self.errors)) if self.weights is None else self.weights

    def reaches(
        self, values: np.ndarray, predicted: np.ndarray, level: float, symmetric: bool = False
    ) -> np.ndarray:
        """Return how far the intervals of `values` (n, p) reach below and above (n, 2)."""
        sides = np.ones(2) if symmetric or self.spread is None else self._sides(level)
        scores = np.maximum(-self.errors / sides[0], self.errors / sides[1])
        widths = self._by_pattern(scores, np.isnan(values), level)
        if self.spread is not None:
            widths *= self.spread.units(values, predicted)
        return widths[:, None] * sides

    def _sides(self, level: float) -> np.ndarray:
        """The lengths below and above that leave out as many errors on either side."""
        tail = max((1 - level) / 2, _FEWEST_IN_TAIL / len(self.errors))
        errors = resampled(self.errors, self._weights)
        sides = np.maximum(np.quantile(errors, [tail, 1 - tail]) * [-1, 1], 0)
        return np.maximum(sides / sides.sum(), _LEAST_SIDE) if sides.any() else np.ones(2)

    def _by_pattern(self, scores: np.ndarray, gaps: np.ndarray, level: float) -> np.ndarray:
        """Return a quantile of the `scores` for each row of `gaps` (n, p).

        It comes from the rows with the same gaps. When they are too few, it comes from those
        known to the same sources, and failing that from all rows.
        """
        widths = np.full(len(gaps), _conformal_quantile(scores, self._weights, level))
        by_source = [known_shares(flags, self.sources) > 0 for flags in (self.gaps, gaps)]
        for calibrated, asked in (by_source, (self.gaps, gaps)):
            if not asked.shape[1]:
                continue
            common = _common_patterns(scores, self._weights, calibrated, level)
            for pattern, rows in group_rows(asked):
                if pattern.tobytes() in common:
                    widths[rows] = common[pattern.tobytes()]
        return widths


def _common_patterns(
    scores: np.ndarray, weights: np.ndarray, flags: np.ndarray, level: float
) -> dict[bytes, float]:
    widths = {
        pattern.tobytes(): _conformal_quantile(scores[rows], weights[rows], level)
        for pattern, rows in group_rows(flags)
        if len(rows) >= _FEWEST_ROWS
    }
    return {pattern: width for pattern, width in widths.items() if math.isfinite(width)}


def _conformal_quantile(scores: np.ndarray, weights: np.ndarray, level: float) -> float:
    """Infinite when there are too few scores to promise `level`."""
    # The new row counts as one more, with the weight that a record of the population has.
    order, total = scores.argsort(), weights.sum() + np.average(weights, weights=weights)
    rank = weights[order].cumsum().searchsorted(level * total - 1e-9)
    return float(scores[order[rank]]) if rank < len(scores) else math.inf
