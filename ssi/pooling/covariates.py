"""Models of one covariate given the others, which propose values for its gaps."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import log_softmax, ndtri
from scipy.stats import skew, truncnorm, yeojohnson, yeojohnson_normmax

from ssi.adaptive.learners.gaussian import bootstrap_weights
from ssi.pooling.families import Family, Linear, Logistic

# Just enough to keep the coefficients finite: more would bias the slopes.
_RIDGE = 0.1
_TOLERANCE = 0.02
# An extreme outcome may need a rare value, so the strata at the ends are narrow.
_STRATA = np.array([0, 0.004, 0.03, 0.16, 0.5, 0.84, 0.97, 0.996, 1])
_SCORES = np.linspace(-8, 8, 16_001)
_STEPS, _STEPS_AN_SD = 256, 16
_ROWS_A_RANGE, _MOST_RANGES = 500, 12
_BEND = 0.01  # a square's scale, at which the ridge holds it back until there are many rows
_COMMON = 0.2
_SCALE = 12  # with no more values, a column is a scale that has no others


@dataclass(frozen=True)
class Sample:
    """Rows to refit on. The first column of `X` is not penalised. A weight may be 0."""

    X: np.ndarray
    weights: np.ndarray
    groups: np.ndarray | None
    rng: np.random.Generator

    def bootstrapped(self) -> np.ndarray:
        return self.weights * bootstrap_weights(len(self.weights), self.rng)


@dataclass
class Refit:
    """A regression whose parameters are drawn again in each sweep, by the Bayesian bootstrap.

    Each group of rows has a random intercept. Those `effects` have the `variance`.
    """

    coefficients: np.ndarray | None = None
    effects: np.ndarray | float = 0.0
    variance: float | None = None

    def draw(
        self,
        family: Family,
        sample: Sample,
        offset: np.ndarray | float = 0.0,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        """Refit with the bootstrap's `weights`, and return each row's linear predictor."""
        X, weights = sample.X, sample.bootstrapped() if weights is None else weights
        ridge = np.append(0, np.full(X.shape[1] - 1, _RIDGE))
        self.coefficients = family.maximise(
            X, offset + self.effects, weights, self.coefficients, ridge, _TOLERANCE
        ).coefficients
        eta = offset + X @ self.coefficients
        if sample.groups is not None:
            self._draw_effects(family, eta + self.effects, sample, sample.groups)
        return eta + self.effects

    def _draw_effects(
        self, family: Family, eta: np.ndarray, sample: Sample, groups: np.ndarray
    ) -> None:
        """Draw from the normal approximation. The variance starts from moments, and follows EM."""
        weights = sample.weights / family.dispersion(eta, sample.weights)
        residuals, curvatures = family.derivatives(eta, sample.weights)
        information = np.bincount(groups, weights * curvatures)
        pull = np.bincount(groups, weights * (residuals + curvatures * self.effects))
        if self.variance is None:
            excess = np.sum(pull**2) - np.sum(information)
            self.variance = max(excess, 0.01 * information.sum()) / (np.sum(information**2) + 1e-99)
        variances = self.variance / (1 + self.variance * information)
        means = pull * variances
        self.effects = sample.rng.normal(means, np.sqrt(variances))[groups]
        self.variance = float(np.average(means**2 + variances, weights=information + 1e-99))


Refits = defaultdict[int, Refit]  # one chain's regressions for one covariate, by level


class Covariate:
    """A column whose `observed` values are known, and whose `gaps` are the rows to draw."""

    def __init__(self, observed: np.ndarray, gaps: np.ndarray) -> None:
        self.gaps = gaps
        self._values, self._counts = np.unique(observed, return_counts=True)

    def features(self, cells: np.ndarray) -> np.ndarray:
        """Return the columns (n, k) that stand for it in the other regressions."""
        raise NotImplementedError

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample, is_start: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refit on its `cells`, and return values (g, k) for the gaps and their log weights.

        A gap's present value is among them, except at a chain's start.
        """
        raise NotImplementedError


class Category(Covariate):
    """Each level is compared with the commonest by a logistic regression."""

    def features(self, cells: np.ndarray) -> np.ndarray:
        shares = self._counts / self._counts.sum()
        return np.delete((cells[:, None] == self._values) - shares, shares.argmax(), axis=1)

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample, is_start: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        chances = self.log_chances(cells, refits, replace(sample, weights=sample.bootstrapped()))
        return np.broadcast_to(self._values, chances.shape), chances

    def log_chances(self, cells: np.ndarray, refits: Refits, sample: Sample) -> np.ndarray:
        """Return those of each level in the gaps. The `sample` has a bootstrap's weights."""
        commonest = self._values[self._counts.argmax()]
        log_odds = np.zeros((len(self.gaps), len(self._values)))
        for k in np.flatnonzero(self._values != commonest).tolist():
            is_level = cells == self._values[k]
            rows = is_level | (cells == commonest)
            pair = replace(sample, weights=sample.weights * rows)
            eta = refits[k].draw(Logistic(1.0 * is_level), pair, weights=pair.weights)
            log_odds[:, k] = eta[self.gaps]
        return log_softmax(log_odds, axis=1)


class Number(Covariate):
    """A linear regression of its normal scores, plus a residual from rows with a like prediction.

    The sum is turned into the nearest observed value, so counts and zeros are kept. Gaps that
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
        self, cells: np.ndarray, refits: Refits, sample: Sample, is_start: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Propose a value from each of the `_STRATA` of its distribution."""
        at = self._values.searchsorted(cells).clip(max=len(self._values) - 1)
        centres = refits[0].draw(Linear(self._scores[at]), sample)
        residuals = _Residuals(self._scores[at], centres, sample.bootstrapped(), self._blur)
        gaps, widths, rng = self.gaps, np.diff(_STRATA), sample.rng
        shares = _STRATA[:-1] + widths * rng.random((len(gaps), len(widths)))
        places = (residuals.quantiles(gaps, shares) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        drawn = self._at_score.take(np.rint(places).astype(np.intp), mode="clip")
        if not is_start:
            low, high = residuals.shares(gaps, self._edges[at[gaps, None] + [0, 1]]).T
            strata = _STRATA[1:-1].searchsorted(low + (high - low) * rng.random(len(gaps)))
            drawn[np.arange(len(gaps)), strata] = cells[gaps]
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
        self, cells: np.ndarray, refits: Refits, sample: Sample, is_start: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        family = Linear(self._scaled(cells))
        centres = refits[0].draw(family, sample)
        spread = np.sqrt(family.dispersion(centres, sample.bootstrapped()))
        own, limits = centres[self.gaps, None], self._limits[:, :, None]
        ends = (self._scaled(limits) - own) / spread
        drawn = truncnorm.ppf(sample.rng.random((len(own), len(_STRATA))), *ends, own, spread)
        drawn = np.exp(drawn) if self._is_log else drawn
        drawn = drawn.round().clip(1 if self._is_log else -np.inf) if self._is_whole else drawn
        if not is_start:
            drawn[:, 0] = cells[self.gaps]
        return drawn.clip(*limits), np.zeros(drawn.shape)

    def _scaled(self, cells: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(cells, 1e-300)) if self._is_log else cells


def pick(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a position in each row of `log_weights`. A row with no finite weight gets the first."""
    return (np.fmax(log_weights, -np.inf) + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
