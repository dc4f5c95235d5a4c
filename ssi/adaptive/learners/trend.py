"""The trend: two Gaussians, one on the features as they are and one on their normal scores."""

from dataclasses import dataclass

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.learners.gaussian import Gaussian, fit_gaussian
from ssi.adaptive.learners.patterns import Patterns
from ssi.storage import stored

# The linear Gaussian is hardly shrunk, so that it keeps near-exact relations. Where it overfits,
# the blend gives more weight to the ranked one and to the mean.
_LINEAR_PRIOR_ROWS = 2.0
_RANKED_PRIOR_ROWS = 8.0
_LEVEL_PRIOR_SQUARES = 8.0  # like two prior rows in each level that show no effect
_TOLERANCE = 0.01
# What still moves after these is the relation of columns that hardly any row has together.
_MOST_CYCLES = 6


@dataclass(frozen=True)
class Completion:
    """Rows as the trend completes them. Each array is (rows, features)."""

    gaps: np.ndarray
    mean: np.ndarray
    linear: np.ndarray  # by the Gaussian on the features
    ranked: np.ndarray  # by the Gaussian on the normal scores (a copula), mapped back
    coordinates: np.ndarray  # completed normal scores: one space for all rows, whatever they lack
    conditional_variance: np.ndarray  # the variance of each coordinate


@stored("adaptive.trend")
@dataclass(frozen=True)
class Trend:
    linear: Gaussian
    ranked: Gaussian

    def complete(self, encoding: Encoding, features: np.ndarray) -> Completion:
        gaps = np.isnan(features)
        patterns = Patterns.of(gaps)
        linear = self.linear.complete(features, patterns)
        coordinates = self.ranked.complete(encoding.scores(features), patterns)
        conditional_variance = self.ranked.gap_variance(patterns)
        ranked = np.where(gaps, coordinates, features)
        for feature, margin in encoding.margins.items():
            cells = np.flatnonzero(gaps[:, feature]), feature
            if len(cells[0]):
                ranked[cells] = margin.expect(coordinates[cells], conditional_variance[cells])
        mean = np.broadcast_to(self.linear.mean, gaps.shape)
        return Completion(gaps, mean, linear, ranked, coordinates, conditional_variance)


def fit_trend(encoding: Encoding, features: np.ndarray, weights: np.ndarray) -> Trend:
    ranked = _fit(encoding, encoding.scores(features), weights, _RANKED_PRIOR_ROWS, None)
    return Trend(_fit(encoding, features, weights, _LINEAR_PRIOR_ROWS, ranked), ranked)


def _fit(
    encoding: Encoding,
    features: np.ndarray,
    weights: np.ndarray,
    prior_rows: float,
    start: Gaussian | None,
) -> Gaussian:
    # The more columns share the signal, the smaller each one's slope is likely to be.
    prior_rows *= max(1.0, len(encoding.first_feature) / 25)
    squares = prior_rows * encoding.variance + _LEVEL_PRIOR_SQUARES * ~encoding.is_number
    return fit_gaussian(features, weights, prior_rows, squares, _TOLERANCE, start, _MOST_CYCLES)
