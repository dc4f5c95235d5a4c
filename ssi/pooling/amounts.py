"""Models of a covariate that is a number."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri
from scipy.stats import skew, truncnorm, yeojohnson, yeojohnson_normmax

from ssi.pooling.covariates import Category, Covariate, Refits, Sample
from ssi.pooling.families import Linear

# An extreme outcome may need a rare value, so the strata at the ends are narrow.
_STRATA = np.array([0, 0.004, 0.03, 0.16, 0.5, 0.84, 0.97, 0.996, 1])
_SCORES = np.linspace(-8, 8, 16_001)
_STEPS, _STEPS_AN_SD = 256, 16
_ROWS_A_RANGE, _MOST_RANGES = 500, 12
_BEND = 0.01  # a square's scale, at which the ridge holds it back until there are many rows
_COMMON = 0.2
_SCALE = 12  # with no more values, a column is a scale that has no others


class Number(Covariate):
    """A linear regression of its normal scores, plus a residual from rows with a like prediction.

    The sum is turned into the nearest observed value, so counts stay counts. Gaps that
    follow the outcome may hide a column's tails, so some values are added within its `ends`.
    """

    def __init__(self, observed: np.ndarray, gaps: np.ndarray, ends: tuple[float, float]) -> None:
        super().__init__(observed, gaps)
        shares = self._counts / len(observed)
        # Smoothing would blur a value that many rows share.
        self._blur = max(min(1.5 * len(observed) ** -0.2, 0.6) * (1 - 2 * shares.max()), 0.1)
        scores = _normal_scores(observed, self._values, shares)
        self._values, self._scores = _with_tails(self._values, scores, shares, ends)
        self._edges = np.r_[-np.inf, (self._scores[1:] + self._scores[:-1]) / 2, np.inf]
        self._at_score = self._values[self._edges.searchsorted(_SCORES) - 1]

    def features(self, cells: np.ndarray) -> np.ndarray:
        scores = np.interp(cells, self._values, self._scores)
        return np.column_stack([scores, _BEND * (scores.clip(-3, 3) ** 2 - 1)])

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample, fresh: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Propose a value from each of the `_STRATA` of its distribution."""
        at = self._values.searchsorted(cells).clip(max=len(self._values) - 1)
        centres = refits[-1].draw(Linear(self._scores[at]), sample)
        residuals = _Residuals(self._scores[at], centres, sample.bootstrapped(), self._blur)
        gaps, widths, rng = self.gaps, np.diff(_STRATA), sample.rng
        shares = _STRATA[:-1] + widths * rng.random((len(gaps), len(widths)))
        places = (residuals.quantiles(gaps, shares) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        drawn = self._at_score.take(np.rint(places).astype(np.intp), mode="clip")
        low, high = residuals.shares(gaps, self._edges[at[gaps, None] + [0, 1]]).T
        strata = _STRATA[1:-1].searchsorted(low + (high - low) * rng.random(len(gaps)))
        own = np.arange(len(gaps)), strata
        drawn[own] = np.where(fresh, drawn[own], cells[gaps])
        return drawn, np.broadcast_to(np.log(widths), drawn.shape)


class _Residuals:
    """A kernel estimate of the distribution of `scores`, for each of a few ranges of `centres`."""

    def __init__(
        self, scores: np.ndarray, centres: np.ndarray, weights: np.ndarray, blur: float
    ) -> None:
        residuals, fitted = scores - centres, centres[weights > 0]
        count = int(np.clip(len(fitted) // _ROWS_A_RANGE, 1, _MOST_RANGES))
        cuts = np.sort(fitted)[np.arange(1, count) * len(fitted) // count]
        self._centres, self._ranges = centres, cuts.searchsorted(centres)
        self._step = np.sqrt(weights @ residuals**2 / weights.sum() + 1e-12) / _STEPS_AN_SD
        # The kernel gives back the variance that shrinking takes.
        steps = (residuals * np.sqrt(1 - blur**2) / self._step + _STEPS / 2).clip(0, _STEPS - 1)
        cells = self._ranges * _STEPS + steps.astype(np.intp)
        counts = np.bincount(cells, weights, count * _STEPS).reshape(count, -1)
        counts = gaussian_filter1d(counts + counts.mean(axis=0) / 5, blur * _STEPS_AN_SD) + 1e-9
        # All ranges in one array: that of range k rises from k to k + 1.
        self._cumulative = np.append(0, (counts / counts.sum(axis=1, keepdims=True)).cumsum())
        self._steps = np.arange(len(self._cumulative))

    def shares(self, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        ranges = self._ranges[rows, None]
        steps = ((scores - self._centres[rows, None]) / self._step + _STEPS / 2).clip(0, _STEPS)
        return np.interp(ranges * _STEPS + steps, self._steps, self._cumulative) - ranges

    def quantiles(self, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        ranges = self._ranges[rows, None]
        steps = np.interp(ranges + shares, self._cumulative, self._steps) - ranges * _STEPS
        return self._centres[rows, None] + (steps - _STEPS / 2) * self._step


def _normal_scores(observed: np.ndarray, values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Transform the distinct `values` as Yeo and Johnson do, or by rank if many rows share one."""
    if shares.max() > _COMMON:
        return ndtri(shares.cumsum() - shares / 2)
    low, middle, high = np.quantile(observed, [0.16, 0.5, 0.84])
    standard = (observed - middle) / (high - low) * 2
    power = np.clip(yeojohnson_normmax(standard.clip(-50, 50)), 0, 2)
    scores = yeojohnson((values - middle) / (high - low) * 2, power)
    scores -= shares @ scores
    return scores / np.sqrt(shares @ scores**2)


def _with_tails(
    values: np.ndarray, scores: np.ndarray, shares: np.ndarray, ends: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct `values` and their normal scores, continued in a line on both sides.

    A side gets no tail if many rows share its last value. None passes 0, 1 or 100.
    """
    beyond = np.linspace(0.1, 4, 40)
    low = max(ends[0], values[0] / 2 if values[0] >= 0 else -np.inf)
    high = min(ends[1], *(limit for limit in (0, 1, 100, np.inf) if values[-1] <= limit))
    tails = []
    for end, side in ((0, -1), (-1, 1)):
        inner = np.interp(scores[end] - 1.5 * side, scores, values)
        tail = values[end] + beyond * (values[end] - inner) / 1.5
        tail = tail if (values % 1).any() else tail.round()
        is_kept = (low <= tail) & (tail <= high) & (shares[end] < 0.02) & (len(values) > _SCALE)
        tails.append((tail[is_kept], scores[end] + side * beyond[is_kept]))
    values, scores = np.hstack([(values, scores), *tails])
    values, first = np.unique(values, return_index=True)
    return values, scores[first]


class Inflated(Covariate):
    """A number that often has one value, such as 0: whether it has, and otherwise how much."""

    def __init__(self, observed: np.ndarray, gaps: np.ndarray, ends: tuple[float, float]) -> None:
        super().__init__(observed, gaps)
        self._mode = self._values[self._counts.argmax()]
        self._whether = Category(1.0 * (observed != self._mode), gaps)
        self._amount = Number(observed[observed != self._mode], gaps, ends)

    @staticmethod
    def suits(observed: np.ndarray) -> bool:
        counts = np.sort(np.unique(observed, return_counts=True)[1])
        return len(counts) > _SCALE and counts[-1] > max(len(observed) / 10, 3 * counts[-2])

    def features(self, cells: np.ndarray) -> np.ndarray:
        differs = cells != self._mode
        amounts = self._amount.features(cells) * differs[:, None]
        return np.hstack([self._whether.features(1.0 * differs), amounts])

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample, fresh: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        differs = cells != self._mode
        chances = self._whether.proposals(1.0 * differs, refits, sample)[1]
        others = replace(sample, weights=sample.weights * differs)
        drawn, weights = self._amount.proposals(cells, refits, others, fresh | ~differs[self.gaps])
        modes = np.full((len(drawn), 1), self._mode)
        return np.hstack([modes, drawn]), np.hstack([chances[:, :1], chances[:, 1:] + weights])


class Bounded(Covariate):
    """A number with cells such as <5. No donor has such a value, so its regression is normal.

    A gap's value lies between its `limits` (2, g). The `observed` values include the bounds.
    """

    def __init__(
        self, observed: np.ndarray, gaps: np.ndarray, limits: np.ndarray, is_whole: bool
    ) -> None:
        super().__init__(observed, gaps)
        self._is_log = observed.min() > 0 and abs(skew(np.log(observed))) < abs(skew(observed))
        self._limits, self._is_whole = limits.clip(0 if observed.min() >= 0 else -np.inf), is_whole
        self._centre, self._scale = self._scaled(observed).mean(), self._scaled(observed).std()

    def features(self, cells: np.ndarray) -> np.ndarray:
        return (self._scaled(cells)[:, None] - self._centre) / self._scale

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample, fresh: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        family = Linear(self._scaled(cells))
        centres = refits[-1].draw(family, sample)
        spread = np.sqrt(family.dispersion(centres, sample.bootstrapped()))
        own, limits = centres[self.gaps, None], self._limits[:, :, None]
        ends = (self._scaled(limits) - own) / spread
        drawn = truncnorm.ppf(sample.rng.random((len(own), len(_STRATA))), *ends, own, spread)
        drawn = np.exp(drawn) if self._is_log else drawn
        drawn = drawn.round().clip(1 if self._is_log else -np.inf) if self._is_whole else drawn
        drawn[:, 0] = np.where(fresh, drawn[:, 0], cells[self.gaps])
        return drawn.clip(*limits), np.zeros(drawn.shape)

    def _scaled(self, cells: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(cells, 1e-300)) if self._is_log else cells
