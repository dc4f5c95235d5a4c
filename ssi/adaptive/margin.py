"""A number's marginal distribution, as a map to normal scores and back."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.special import ndtr, ndtri

from ssi.storage import stored

_MOST_BINS = 100
_MEANS = np.linspace(-4.0, 4.0, 33)
_DEVIATIONS = np.linspace(0.02, 1.3, 9)


@stored("adaptive.margin")
@dataclass(frozen=True)
class Margin:
    """The normal `scores` of a number's `values` (bins,), and a table for mapping scores back."""

    values: np.ndarray
    scores: np.ndarray
    expected: np.ndarray  # the mean value of a normal score, for each of _MEANS by _DEVIATIONS
    discrete: bool  # whether `values` holds every observed value, and they repeat

    def score(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.values, self.scores)

    def expect(self, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Return the mean value when the score is normal with this `mean` and `variance`.

        Under skew, this differs from the value at the mean score.
        """
        position = [_position(mean, _MEANS), _position(np.sqrt(variance), _DEVIATIONS)]
        return map_coordinates(self.expected, position, order=1, mode="nearest")


def fit_margin(cells: np.ndarray) -> Margin:
    values, counts = np.unique(cells, return_counts=True)
    discrete = len(values) <= min(_MOST_BINS, len(cells) // 2)
    if len(values) > _MOST_BINS:
        # Bins of equal width in score are finest in the tails, where values lie far apart.
        scores = _middle_scores(counts)
        starts = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_BINS)))
        sums, counts = np.add.reduceat(values * counts, starts), np.add.reduceat(counts, starts)
        values = sums / counts
    scores = _middle_scores(counts)
    scores -= np.average(scores, weights=counts)
    scores /= np.sqrt(np.average(scores**2, weights=counts)) or 1.0
    edges = ndtri(np.cumsum(counts)[:-1] / len(cells))
    above = ndtr((_MEANS[:, None, None] - edges) / _DEVIATIONS[:, None])
    return Margin(values, scores, values[0] + above @ np.diff(values), discrete)


def _middle_scores(counts: np.ndarray) -> np.ndarray:
    return ndtri((np.cumsum(counts) - counts / 2) / counts.sum())


def _position(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return (values - grid[0]) / (grid[1] - grid[0])
