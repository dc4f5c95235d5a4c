"""What the default predictor sees of a row."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ssi.data.wild import Fence
from ssi.prediction.sources import find_sources, known_shares
from ssi.prediction.terms import Terms, common_levels
from ssi.storage import stored

_QUANTILES = np.linspace(0, 1, 33)
_FARTHEST = 4.0  # standard deviations
_INDICATOR_SIZE = 1.5
_MOST_HARMONICS = 6
_MOST_WAVES = 400


@dataclass(frozen=True)
class PredictorRows:
    """The same rows (n, p) as they were `observed`, and `filled` without a response."""

    observed: np.ndarray
    filled: np.ndarray

    def __len__(self) -> int:
        return len(self.observed)

    def take(self, rows: np.ndarray | slice) -> "PredictorRows":
        return PredictorRows(self.observed[rows], self.filled[rows])

    def tamed(self, n_levels: np.ndarray) -> "PredictorRows":
        """Move each wild cell to the nearest of its column's other values."""
        low, high = np.full(len(n_levels), -np.inf), np.full(len(n_levels), np.inf)
        for column in np.flatnonzero(n_levels == 0):
            cells = self.observed[:, column]
            if (fence := Fence.of(cells)).flags(cells).any():
                low[column], high[column] = fence.body
        return PredictorRows(self.observed.clip(low, high), self.filled.clip(low, high))


@dataclass(frozen=True)
class View:
    """Rows as the smooth model sees them.

    linear : the filled terms
    known : the share of each source that the row has
    position : the terms with skew and outliers tamed, and `known`, for distances
    waves : a cosine basis for each number, damped so that a ridge penalty prefers gentle curves
    """

    linear: np.ndarray
    known: np.ndarray
    position: np.ndarray
    waves: np.ndarray

    @property
    def additive(self) -> list[np.ndarray]:
        return [self.linear, self.known, self.waves]


@stored("prediction-features")
@dataclass(frozen=True)
class Features:
    """Turns rows into a `View`. A number's `knots` (2, k) map its values to tamed ones."""

    terms: Terms
    sources: np.ndarray
    knots: dict[int, np.ndarray]
    edges: dict[int, np.ndarray] = field(default_factory=dict)  # for the trees of format 1

    @classmethod
    def learn(cls, rows: PredictorRows, n_levels: np.ndarray, most_indicators: int) -> Self:
        terms = Terms.learn(rows.filled, common_levels(rows.filled, n_levels, most_indicators))
        standard = terms.standardised(rows.filled)
        numbers = np.flatnonzero(terms.level < 0).tolist()
        knots = {term: _taming_knots(standard[:, term]) for term in numbers}
        return cls(terms, find_sources(np.isnan(rows.observed)), knots)

    @property
    def harmonics(self) -> np.ndarray:
        return np.arange(1, min(_MOST_HARMONICS, _MOST_WAVES // (len(self.knots) or 1)) + 1)

    @property
    def wave_terms(self) -> np.ndarray:
        """The term that each wave belongs to."""
        curved = [term for term, (values, _) in self.knots.items() if len(values) > 2]
        return np.array(curved, dtype=np.intp).repeat(len(self.harmonics))

    def view(self, rows: PredictorRows) -> View:
        linear = self.terms.standardised(rows.filled)
        # One size for all indicators, so that a rare level does not become an outlier.
        linear *= np.where(self.terms.level < 0, 1, _INDICATOR_SIZE * self.terms.scale)
        known = self.known(rows)
        position = np.hstack([linear, 2 * known])
        harmonics, waves = self.harmonics, [np.empty((len(rows), 0))]
        for term, (values, tamed) in self.knots.items():
            position[:, term] = np.interp(linear[:, term], values, tamed)
            # A wild value in a new row may carry the trend only a little past the fitted range.
            reach = 0.25 * (values[-1] - values[0])
            linear[:, term] = np.clip(linear[:, term], values[0] - reach, values[-1] + reach)
            if len(values) > 2:
                angle = np.pi * (position[:, term] - tamed[0]) / (tamed[-1] - tamed[0])
                # Chebyshev's polynomials give the cosines of the angle's multiples.
                cosines = chebvander(np.cos(angle), len(harmonics))[:, 1:]
                waves.append(cosines / harmonics**1.5)
        return View(linear, known, position, np.hstack(waves))

    def known(self, rows: PredictorRows) -> np.ndarray:
        return known_shares(np.isnan(rows.observed), self.sources)


def _taming_knots(values: np.ndarray) -> np.ndarray:
    """Knots that map a number half way to its rank. Ranks alone would lose the size of a step."""
    quantiles = np.quantile(values, _QUANTILES, method="nearest")
    distinct, tied = np.unique(quantiles, return_inverse=True)
    ranks = np.bincount(tied, _QUANTILES) / np.bincount(tied)
    ranks = (ranks - ranks[tied].mean()) / (ranks[tied].std() or 1)
    return np.vstack([distinct, (ranks + np.clip(distinct, -_FARTHEST, _FARTHEST)) / 2])
