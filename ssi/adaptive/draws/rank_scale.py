"""Map a number to normal scores and back, by a smoothed quantile function with point masses."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtr, ndtri
from scipy.stats import poisson

_MOST_DECIMALS = 6
_POINT_MASS_CHANCE = 0.005  # a value whose count is less likely than this is a point mass
_EMPTY_RANGE_STEPS = 12.0  # a step this many times the nearby median separates two clusters
_NEARBY_STEPS = 21
_SINGLETON_SHARE = 0.05  # with fewer values seen only once, hardly any are still unseen


@dataclass(frozen=True)
class RankScale:
    """A column's quantile function, with one quantile for each observed cell.

    A point mass is a value that is commoner than its neighbours explain, such as 0 or a round sum.
    Its quantiles are kept exact. The others are smoothed, or draws would bunch wherever the donors
    happen to.
    """

    quantiles: np.ndarray  # sorted; positions in `support`, if that is given
    is_exact: np.ndarray  # at point masses and the ends of empty ranges: not interpolated
    decimals: int | None  # that the observed values are rounded to
    support: np.ndarray | None  # the distinct values, if no others may be drawn

    def score(self, values: np.ndarray, within: np.ndarray | float = 0.5) -> np.ndarray:
        """Return the normal scores of `values`.

        Tied values share a range of ranks. `within` picks a position in that range, from 0 to 1.
        """
        half_step = 0.0 if self.decimals is None else 0.5 * 10.0**-self.decimals
        if self.support is not None:
            values, half_step = np.interp(values, self.support, np.arange(len(self.support))), 0.5
        levels = (np.arange(len(self.quantiles)) + 0.5) / len(self.quantiles)
        first = np.interp(np.nextafter(values - half_step, -np.inf), self.quantiles, levels)
        last = np.interp(np.nextafter(values + half_step, np.inf), self.quantiles, levels)
        return ndtri(first + within * (last - first))

    def value(self, scores: np.ndarray) -> np.ndarray:
        indices = np.clip(ndtr(scores) * len(self.quantiles) - 0.5, 0, len(self.quantiles) - 1)
        exact = self.is_exact[indices.astype(int)] | self.is_exact[np.ceil(indices).astype(int)]
        indices = np.where(exact, np.rint(indices), indices)
        values = np.interp(indices, np.arange(len(self.quantiles)), self.quantiles)
        if self.support is not None:
            return self.support[np.rint(values).astype(int)]
        return self.rounded(values)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        return values if self.decimals is None else values.round(self.decimals)


@dataclass(frozen=True)
class LinearScale:
    """The alternative for a number without point masses: its score is its standardised value."""

    centre: float
    scale: float
    ranks: RankScale

    def score(self, values: np.ndarray, within: np.ndarray | float = 0.5) -> np.ndarray:
        return (values - self.centre) / self.scale

    def value(self, scores: np.ndarray) -> np.ndarray:
        values = self.centre + self.scale * scores
        return self.ranks.rounded(values.clip(self.ranks.quantiles[0], self.ranks.quantiles[-1]))


Scale = RankScale | LinearScale


def fit_rank_scale(cells: np.ndarray, discrete: bool) -> RankScale:
    """Fit the scale to `cells` without gaps. If they are `discrete`, no other value is drawn."""
    values, counts = np.unique(cells, return_counts=True)
    is_closed = discrete or len(values) == 1 or (counts == 1).sum() < _SINGLETON_SHARE * len(cells)
    # In a closed set of values only the order counts, as they may be unevenly spaced.
    positions = np.arange(len(values), dtype=float) if is_closed else values
    half_window = int(np.sqrt(len(cells)))
    is_frequent = counts > 2 * half_window
    has_excess = _has_excess_count(positions, counts, half_window)
    is_point_mass = np.repeat(is_frequent | has_excess, counts)
    quantiles = np.repeat(positions, counts)
    cluster_starts = _cluster_starts(np.unique(quantiles[~is_point_mass]))
    is_exact = is_point_mass | np.isin(quantiles, cluster_starts)
    boundaries = np.union1d(cluster_starts, positions[is_frequent])
    quantiles[~is_point_mass] = _smoothed(quantiles[~is_point_mass], boundaries, half_window)
    order = np.argsort(quantiles, kind="stable")
    return RankScale(
        quantiles[order], is_exact[order], _decimals(values), values if is_closed else None
    )


def _has_excess_count(values: np.ndarray, counts: np.ndarray, half_window: int) -> np.ndarray:
    """Flag the values that are too frequent for the density around them, by a Poisson test.

    The density is estimated from up to `half_window` cells on each side.
    """
    if len(values) == 1:
        return np.array([True])
    ends = np.cumsum(counts)
    low = ends.searchsorted(ends - counts - half_window, "right")
    high = np.minimum(ends.searchsorted(ends + half_window), len(values) - 1)
    others = ends[high] - ends[low] + counts[low] - counts
    expected = np.maximum(others * (np.diff(values).min() / (values[high] - values[low])), 1e-12)
    # Conditional on the value having been seen at least once.
    return poisson.sf(counts - 1, expected) < _POINT_MASS_CHANCE * poisson.sf(0, expected)


def _cluster_starts(values: np.ndarray) -> np.ndarray:
    """Return those of the sorted `values` that follow an empty range."""
    steps = np.diff(values)
    if not len(steps):
        return steps
    usual_steps = median_filter(steps, min(_NEARBY_STEPS, len(steps)))
    return values[1:][steps > _EMPTY_RANGE_STEPS * usual_steps]


def _smoothed(values: np.ndarray, boundaries: np.ndarray, half_window: int) -> np.ndarray:
    """Return moving means of the sorted `values`, with no window crossing the `boundaries`."""
    clusters = np.split(values, values.searchsorted(boundaries))
    return np.concatenate([_moving_means(cluster, half_window) for cluster in clusters])


def _moving_means(values: np.ndarray, half_window: int) -> np.ndarray:
    """Return moving means whose window narrows at each end, so that a tail keeps its length."""
    index = np.arange(len(values))
    half = np.minimum(np.minimum(index, index[::-1]) // 2, half_window)
    sums = np.append(0.0, np.cumsum(values - values[:1]))
    return values[:1] + (sums[index + half + 1] - sums[index - half]) / (2 * half + 1)


def _decimals(values: np.ndarray) -> int | None:
    """Return the fewest decimals that write every value: -2 if all are whole hundreds."""
    with np.errstate(over="ignore", invalid="ignore"):
        for decimals in range(-_MOST_DECIMALS, _MOST_DECIMALS + 1):
            if (values.round(decimals) == values).all():
                return decimals
    return None
