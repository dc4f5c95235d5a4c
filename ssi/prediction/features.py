"""What the default predictor sees of a row."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssi.prediction.sources import find_sources, known_shares
from ssi.prediction.terms import Terms
from ssi.storage import stored

_MOST_INDICATORS = 400
_QUANTILES = np.linspace(0, 1, 33)
_FARTHEST = 4.0  # standard deviations
_INDICATOR_SIZE = 1.5
_MOST_HARMONICS = 6
_MOST_WAVES = 400
_BINS = (63, 255)
_ROWS_A_BIN = 50


@dataclass(frozen=True)
class Rows:
    """The same rows (n, p) as they were `observed`, and `filled` without a response."""

    observed: np.ndarray
    filled: np.ndarray

    def __len__(self) -> int:
        return len(self.observed)

    def take(self, rows: np.ndarray | slice) -> "Rows":
        return Rows(self.observed[rows], self.filled[rows])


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


@stored("prediction-features")
@dataclass(frozen=True)
class Features:
    """A number's term has `knots` (2, k), its values above their tamed values, and bin `edges`."""

    terms: Terms
    sources: np.ndarray
    knots: dict[int, np.ndarray]
    edges: dict[int, np.ndarray]

    @classmethod
    def learn(cls, rows: Rows, n_levels: np.ndarray) -> Self:
        terms = Terms.learn(rows.filled, _common_levels(rows.filled, n_levels))
        standard = terms.standardised(rows.filled)
        numbers = np.flatnonzero(terms.level < 0).tolist()
        knots = {term: _taming_knots(standard[:, term]) for term in numbers}
        edges = {term: _bin_edges(rows.observed[:, terms.column[term]]) for term in numbers}
        return cls(terms, find_sources(np.isnan(rows.observed)), knots, edges)

    def view(self, rows: Rows) -> View:
        linear = self.terms.standardised(rows.filled)
        # One size for all indicators, so that a rare level does not become an outlier.
        linear *= np.where(self.terms.level < 0, 1, _INDICATOR_SIZE * self.terms.scale)
        known = self.known(rows)
        position = np.hstack([linear, 2 * known])
        harmonics = np.arange(1, min(_MOST_HARMONICS, _MOST_WAVES // (len(self.knots) or 1)) + 1)
        waves = [np.empty((len(rows), 0))]
        for term, (values, tamed) in self.knots.items():
            position[:, term] = np.interp(linear[:, term], values, tamed)
            # A wild value in a new row may carry the trend only a little past the fitted range.
            reach = 0.25 * (values[-1] - values[0])
            linear[:, term] = np.clip(linear[:, term], values[0] - reach, values[-1] + reach)
            if len(values) > 2:
                angle = np.pi * (position[:, [term]] - tamed[0]) / (tamed[-1] - tamed[0])
                waves.append(np.cos(angle * harmonics) / harmonics**1.5)
        return View(linear, known, position, np.hstack(waves))

    def known(self, rows: Rows) -> np.ndarray:
        return known_shares(np.isnan(rows.observed), self.sources)

    def binned(self, rows: Rows) -> np.ndarray:
        """The observed terms, each number as its bin, for trees to decide where a gap goes."""
        cells = rows.observed[:, self.terms.column]
        binned = (cells == self.terms.level).astype(float)
        for term, edges in self.edges.items():
            binned[:, term] = edges.searchsorted(cells[:, term])
        binned[np.isnan(cells)] = np.nan
        return binned


def _bin_edges(cells: np.ndarray) -> np.ndarray:
    """scikit-learn would bin the numbers itself, but is very slow to when rows have weights."""
    cells = cells[~np.isnan(cells)]
    distinct, n_bins = np.unique(cells), np.clip(len(cells) // _ROWS_A_BIN, *_BINS)
    if len(distinct) > n_bins:
        distinct = np.unique(np.quantile(cells, np.linspace(0, 1, n_bins), method="lower"))
    return distinct[:-1] / 2 + distinct[1:] / 2


def _taming_knots(values: np.ndarray) -> np.ndarray:
    """Half way between a number and its rank: ranks alone would lose the size of a step."""
    quantiles = np.quantile(values, _QUANTILES, method="nearest")
    distinct, tied = np.unique(quantiles, return_inverse=True)
    ranks = np.bincount(tied, _QUANTILES) / np.bincount(tied)
    ranks = (ranks - ranks[tied].mean()) / (ranks[tied].std() or 1)
    return np.vstack([distinct, (ranks + np.clip(distinct, -_FARTHEST, _FARTHEST)) / 2])


def _common_levels(values: np.ndarray, n_levels: np.ndarray) -> list[np.ndarray | None]:
    """Each category's levels, less the rarest in the table when there are too many."""
    counts = {
        j: np.bincount(values[~np.isnan(values[:, j]), j].astype(np.intp), minlength=n_levels[j])
        for j in np.flatnonzero(n_levels).tolist()
    }
    ranked = sorted((-n, j, level) for j in counts for level, n in enumerate(counts[j]))
    kept = ranked[: max(_MOST_INDICATORS, 2 * len(counts))]
    return [
        np.array([level for _, column, level in kept if column == j]) if j in counts else None
        for j in range(len(n_levels))
    ]
