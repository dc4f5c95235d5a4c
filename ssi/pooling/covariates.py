"""Models of one covariate given the others, which propose values for its gaps."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax, ndtri
from scipy.stats import skew, truncnorm

from ssi.adaptive.learners.gaussian import bootstrap_weights
from ssi.pooling.families import Family, Linear, Logistic
from ssi.prediction.weights import resampled

# Just enough to keep the coefficients finite: more would bias the slopes.
_RIDGE = 0.1
_TOLERANCE = 0.02
_PROPOSALS = 6
_GRID = np.linspace(-5, 5, 8001)
_FEWEST_NEIGHBOURS = 20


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

    is_enumerated = False  # whether its proposals are all the values that it can have

    def __init__(self, observed: np.ndarray, gaps: np.ndarray) -> None:
        self.gaps = gaps
        self._values, self._counts = np.unique(observed, return_counts=True)

    def features(self, cells: np.ndarray) -> np.ndarray:
        """Return the columns (n, k) that stand for it in the other regressions."""
        raise NotImplementedError

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refit on its `cells`, and return values (g, k) for the gaps and their log weights."""
        raise NotImplementedError


class Category(Covariate):
    """Each level is compared with the commonest by a logistic regression."""

    is_enumerated = True

    def features(self, cells: np.ndarray) -> np.ndarray:
        shares = self._counts / self._counts.sum()
        return np.delete((cells[:, None] == self._values) - shares, shares.argmax(), axis=1)

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        commonest, weights = self._values[self._counts.argmax()], sample.bootstrapped()
        log_odds = np.zeros((len(self.gaps), len(self._values)))
        for k in np.flatnonzero(self._values != commonest):
            is_level = cells == self._values[k]
            rows = is_level | (cells == commonest)
            pair = Sample(sample.X, sample.weights * rows, sample.groups, sample.rng)
            eta = refits[k].draw(Logistic(1.0 * is_level), pair, weights=weights * rows)
            log_odds[:, k] = eta[self.gaps]
        return np.broadcast_to(self._values, log_odds.shape), log_softmax(log_odds, axis=1)


class Number(Covariate):
    """A linear regression of its normal scores, plus the residual of a similar row.

    The sum is turned into the nearest observed value, so counts, zeros and limits are kept.
    """

    def __init__(self, observed: np.ndarray, gaps: np.ndarray) -> None:
        super().__init__(observed, gaps)
        self._scores = ndtri((self._counts.cumsum() - self._counts / 2) / len(observed))
        middles = (self._scores[1:] + self._scores[:-1]) / 2
        self._at_grid = self._values[middles.searchsorted(_GRID)]
        self._ends = np.quantile(observed, [0.002, 0.998])
        usual = observed.clip(*self._ends)
        self._centre, self._scale = usual.mean(), usual.std() or 1.0

    def features(self, cells: np.ndarray) -> np.ndarray:
        scores = np.interp(cells, self._values, self._scores)
        plain = (cells.clip(*self._ends) - self._centre) / self._scale
        return np.column_stack([scores, plain, (scores**2 - 1) / 2])

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        scores = np.interp(cells, self._values, self._scores)
        centres = refits[0].draw(Linear(scores), sample)
        donors = np.flatnonzero(sample.weights)
        donors = donors[centres[donors].argsort()]
        donors = resampled(donors, sample.bootstrapped()[donors])
        own, last = centres[self.gaps, None], len(donors) - 1
        reach = min(max(round(len(donors) ** (2 / 3)), _FEWEST_NEIGHBOURS), last)
        steps = sample.rng.integers(-reach, reach + 1, (len(own), _PROPOSALS))
        places = centres[donors].searchsorted(own).clip(max=last) + steps
        drawn = own + (scores - centres)[donors][last - abs(last - abs(places))]
        nearest = np.rint((drawn - _GRID[0]) / (_GRID[1] - _GRID[0])).astype(np.intp)
        return self._at_grid.take(nearest, mode="clip"), np.zeros(drawn.shape)


class Bounded(Number):
    """A number with cells such as <5. No donor has such a value, so its regression is normal.

    A gap's value lies between its `limits` (2, g).
    """

    def __init__(
        self, observed: np.ndarray, gaps: np.ndarray, limits: np.ndarray, is_whole: bool
    ) -> None:
        observed = np.append(observed, limits[np.isfinite(limits)])
        super().__init__(observed, gaps)
        self._is_log = observed.min() > 0 and abs(skew(np.log(observed))) < abs(skew(observed))
        self._limits, self._is_whole = limits.clip(0 if observed.min() >= 0 else -np.inf), is_whole
        self._centre, self._scale = self._scaled(observed).mean(), self._scaled(observed).std()

    def features(self, cells: np.ndarray) -> np.ndarray:
        return (self._scaled(cells)[:, None] - self._centre) / self._scale

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample
    ) -> tuple[np.ndarray, np.ndarray]:
        family = Linear(self._scaled(cells))
        centres = refits[0].draw(family, sample)
        spread = np.sqrt(family.dispersion(centres, sample.bootstrapped()))
        own, limits = centres[self.gaps, None], self._limits[:, :, None]
        ends = (self._scaled(limits) - own) / spread
        drawn = truncnorm.ppf(sample.rng.random((len(own), _PROPOSALS)), *ends, own, spread)
        drawn = np.exp(drawn) if self._is_log else drawn
        drawn = drawn.round().clip(1 if self._is_log else -np.inf) if self._is_whole else drawn
        return drawn.clip(*limits), np.zeros(drawn.shape)

    def _scaled(self, cells: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(cells, 1e-300)) if self._is_log else cells


def pick(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a position in each row of `log_weights`. A row with no finite weight gets the first."""
    return (np.fmax(log_weights, -np.inf) + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
