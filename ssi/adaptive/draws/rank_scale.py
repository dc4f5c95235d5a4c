"""The values that a number may be drawn as, in order: its heaps exact, and the rest evened out."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import ndtr, ndtri
from scipy.stats import poisson

_MOST_DECIMALS = 6
_CHANCE = 0.005  # a count less likely than this is a heap
_VOID = 12.0  # times the usual step nearby: a step that parts two clusters
_NEARBY_STEPS = 21
_SINGLES = 0.05  # with a smaller share of values seen only once, few are still unseen


@dataclass(frozen=True)
class RankScale:
    """A rung for each observed cell, and the way between values and normal scores.

    A heap is a value that is commoner than its surroundings explain, such as 0 or a round sum.
    Its rungs keep it. The others are spaced evenly, or draws would bunch where donors happen to.
    """

    rungs: np.ndarray  # sorted; positions in `only`, if there is one
    is_exact: np.ndarray  # heaps and the edges of voids: no value is drawn beside such a rung
    decimals: int | None  # that the observed values are rounded to
    only: np.ndarray | None  # all values of a column that has few

    def score(self, values: np.ndarray, within: np.ndarray | float = 0.5) -> np.ndarray:
        """Equal values share a range of ranks, and `within` is a place in it, from 0 to 1."""
        half_step = 0.0 if self.decimals is None else 0.5 * 10.0**-self.decimals
        if self.only is not None:
            values, half_step = np.interp(values, self.only, np.arange(len(self.only))), 0.5
        ranks = (np.arange(len(self.rungs)) + 0.5) / len(self.rungs)
        first = np.interp(np.nextafter(values - half_step, -np.inf), self.rungs, ranks)
        last = np.interp(np.nextafter(values + half_step, np.inf), self.rungs, ranks)
        return ndtri(first + within * (last - first))

    def value(self, scores: np.ndarray) -> np.ndarray:
        places = np.clip(ndtr(scores) * len(self.rungs) - 0.5, 0, len(self.rungs) - 1)
        exact = self.is_exact[places.astype(int)] | self.is_exact[np.ceil(places).astype(int)]
        places = np.where(exact, np.rint(places), places)
        values = np.interp(places, np.arange(len(self.rungs)), self.rungs)
        if self.only is not None:
            return self.only[np.rint(values).astype(int)]
        return self.rounded(values)

    def rounded(self, values: np.ndarray) -> np.ndarray:
        return values if self.decimals is None else values.round(self.decimals)


@dataclass(frozen=True)
class LinearScale:
    """The plain alternative for a number without heaps: its score is its standardised value."""

    centre: float
    scale: float
    ladder: RankScale

    def score(self, values: np.ndarray, within: np.ndarray | float = 0.5) -> np.ndarray:
        return (values - self.centre) / self.scale

    def value(self, scores: np.ndarray) -> np.ndarray:
        values = self.centre + self.scale * scores
        return self.ladder.rounded(values.clip(self.ladder.rungs[0], self.ladder.rungs[-1]))


Scale = RankScale | LinearScale


def fit_rank_scale(cells: np.ndarray, discrete: bool) -> RankScale:
    """`cells` have no gaps. If they are `discrete`, no other value is ever drawn."""
    values, counts = np.unique(cells, return_counts=True)
    is_closed = discrete or len(values) == 1 or (counts == 1).sum() < _SINGLES * len(cells)
    # Of a closed set of values only the order counts, as they may lie at uneven steps.
    marks = np.arange(len(values), dtype=float) if is_closed else values
    reach = int(np.sqrt(len(cells)))
    walls = counts > 2 * reach
    is_heap = np.repeat(walls | _stand_out(marks, counts, reach), counts)
    rungs = np.repeat(marks, counts)
    voids = _void_ends(np.unique(rungs[~is_heap]))
    is_exact = is_heap | np.isin(rungs, voids)
    rungs[~is_heap] = _evened(rungs[~is_heap], np.union1d(voids, marks[walls]), reach)
    order = np.argsort(rungs, kind="stable")
    return RankScale(
        rungs[order], is_exact[order], _decimals(values), values if is_closed else None
    )


def _stand_out(values: np.ndarray, counts: np.ndarray, reach: int) -> np.ndarray:
    """Compare each count with what its neighbours, up to `reach` cells each way, would give it."""
    if len(values) == 1:
        return np.array([True])
    ends = np.cumsum(counts)
    low = ends.searchsorted(ends - counts - reach, "right")
    high = np.minimum(ends.searchsorted(ends + reach), len(values) - 1)
    others = ends[high] - ends[low] + counts[low] - counts
    expected = np.maximum(others * (np.diff(values).min() / (values[high] - values[low])), 1e-12)
    # The chance is that of a value which was seen at all.
    return poisson.sf(counts - 1, expected) < _CHANCE * poisson.sf(0, expected)


def _void_ends(values: np.ndarray) -> np.ndarray:
    """Those of the sorted `values` that follow an empty stretch."""
    steps = np.diff(values)
    if not len(steps):
        return steps
    return values[1:][steps > _VOID * median_filter(steps, min(_NEARBY_STEPS, len(steps)))]


def _evened(values: np.ndarray, walls: np.ndarray, reach: int) -> np.ndarray:
    """Moving means of the sorted `values`, which cross no `walls`."""
    clusters = np.split(values, values.searchsorted(walls))
    return np.concatenate([_moving_means(cluster, reach) for cluster in clusters])


def _moving_means(values: np.ndarray, reach: int) -> np.ndarray:
    """The window narrows towards each end, so that a tail keeps its length."""
    place = np.arange(len(values))
    half = np.minimum(np.minimum(place, place[::-1]) // 2, reach)
    sums = np.append(0.0, np.cumsum(values - values[:1]))
    return values[:1] + (sums[place + half + 1] - sums[place - half]) / (2 * half + 1)


def _decimals(values: np.ndarray) -> int | None:
    """The fewest decimals that write every value: -2 if all are whole hundreds."""
    with np.errstate(over="ignore", invalid="ignore"):
        for decimals in range(-_MOST_DECIMALS, _MOST_DECIMALS + 1):
            if (values.round(decimals) == values).all():
                return decimals
    return None
