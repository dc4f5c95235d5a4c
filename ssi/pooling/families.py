"""Linear, logistic, Poisson and Cox likelihoods, and their maxima by Newton's method.

The draws refit a model thousands of times, and need each row's likelihood, with weights.
statsmodels is too slow for that, and its Cox model has no weights. The tests compare the two.

`eta` is the linear predictor, with a number for each row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ssi.pooling.survey import group_sums
from ssi.prediction.weights import resampled

# Newton's method needs under ten steps, unless a coefficient is running off to infinity.
_MOST_STEPS = 20
_MOST_FIRTH_STEPS = 200
_TOLERANCE = 1e-5
_FIRTH_GAIN = 1e-4  # Its steps shrink slowly, so it stops when one is a hundredth of an error.
_LARGEST_EXPONENT = 300
_NEIGHBOURS = 15

Likelihood = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Point(NamedTuple):
    objective: float
    gradient: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class Maximum:
    """`diverging` is the last step if the likelihood has no maximum, and otherwise None."""

    coefficients: np.ndarray
    information: np.ndarray
    diverging: np.ndarray | None = None

    @property
    def inverse(self) -> np.ndarray:
        return np.linalg.pinv(self.information, hermitian=True)


class Family:
    """The likelihood of an outcome `y`, with a canonical link. Weights average about 1."""

    name: ClassVar[str]

    def __init__(self, y: np.ndarray) -> None:
        self.y = y

    def derivatives(self, eta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's residual and curvature: the derivatives of its likelihood in `eta`."""
        raise NotImplementedError

    def likelihood(self, eta: np.ndarray, weights: np.ndarray) -> Likelihood:
        """Return a function of some rows (g,) and predictors (g, k), for their log likelihoods.

        Any parameter besides the coefficients is estimated at `eta`.
        """
        raise NotImplementedError

    def draw(self, eta: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a new outcome for each row."""
        raise NotImplementedError

    def dispersion(self, eta: np.ndarray, weights: np.ndarray) -> float:
        return 1.0

    def as_covariates(self, weights: np.ndarray) -> np.ndarray:
        """Return columns that carry the outcome into a regression of a covariate."""
        return self.y[:, None]

    def scores(self, X: np.ndarray, eta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each row's part of the gradient."""
        return X * (weights * self.derivatives(eta, weights)[0])[:, None]

    def at(self, X: np.ndarray, eta: np.ndarray, weights: np.ndarray) -> Point:
        residuals, curvatures = self.derivatives(eta, weights)
        rows = self.likelihood(eta, weights)(np.arange(len(eta)), eta[:, None])[:, 0]
        return Point(weights @ rows, (weights * residuals) @ X, _gram(X, weights * curvatures))

    def maximise(
        self,
        X: np.ndarray,
        offset: np.ndarray | float,
        weights: np.ndarray,
        start: np.ndarray | None = None,
        ridge: np.ndarray | float = 0.0,
        tolerance: float = _TOLERANCE,
    ) -> Maximum:
        penalty = np.eye(X.shape[1]) * ridge

        def at(coefficients: np.ndarray) -> Point:
            point, pull = self.at(X, offset + X @ coefficients, weights), penalty @ coefficients
            objective = point.objective - pull @ coefficients / 2
            return Point(objective, point.gradient - pull, point.information + penalty)

        start = self._start(X, offset, weights) if start is None else start
        return _newton(at, start, _MOST_STEPS, tolerance)

    def _start(self, X: np.ndarray, offset: np.ndarray | float, weights: np.ndarray) -> np.ndarray:
        return np.zeros(X.shape[1])


class Linear(Family):
    name = "linear"

    def derivatives(self, eta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.y - eta, np.ones(len(eta))

    def likelihood(self, eta: np.ndarray, weights: np.ndarray) -> Likelihood:
        precision = 1 / self.dispersion(eta, weights)
        return lambda rows, etas: -precision / 2 * (self.y[rows, None] - etas) ** 2

    def draw(self, eta: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Add the residual of a row with a like prediction. Limits and whole numbers are kept."""
        donors = np.flatnonzero(weights)[eta[weights > 0].argsort()]
        donors = resampled(donors, weights[donors])
        places = eta[donors].searchsorted(eta) + rng.integers(-_NEIGHBOURS, _NEIGHBOURS, len(eta))
        known, last = self.y[weights > 0], len(donors) - 1
        drawn = eta + (self.y - eta)[donors.take(last - abs(last - abs(places)), mode="clip")]
        low = 0 if known.min() >= 0 else -np.inf
        high = known.max() if np.sum(known == known.max()) > 2 + len(known) / 50 else np.inf
        return (drawn if (known % 1).any() else drawn.round()).clip(low, high)

    def dispersion(self, eta: np.ndarray, weights: np.ndarray) -> float:
        return max(weights @ (self.y - eta) ** 2 / weights.sum(), 1e-100)

    def maximise(
        self,
        X: np.ndarray,
        offset: np.ndarray | float,
        weights: np.ndarray,
        start: np.ndarray | None = None,
        ridge: np.ndarray | float = 0.0,
        tolerance: float = _TOLERANCE,
    ) -> Maximum:
        information = _gram(X, weights) + np.eye(X.shape[1]) * ridge
        return Maximum(_solve(information, (weights * (self.y - offset)) @ X), information)


class Logistic(Family):
    name = "logistic"

    def derivatives(self, eta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chances = expit(eta)
        return self.y - chances, chances * (1 - chances)

    def likelihood(self, eta: np.ndarray, weights: np.ndarray) -> Likelihood:
        return lambda rows, etas: log_expit((2 * self.y[rows, None] - 1) * etas)

    def draw(self, eta: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(len(eta)) < expit(eta)).astype(float)

    def firth(
        self,
        X: np.ndarray,
        offset: np.ndarray | float,
        weights: np.ndarray,
        start: np.ndarray | None = None,
    ) -> Maximum:
        """Maximise with Firth's (1993) penalty: half the log determinant of the information."""

        def at(coefficients: np.ndarray) -> Point:
            chances = expit(eta := offset + X @ coefficients)
            objective, gradient, information = self.at(X, eta, weights)
            root = np.linalg.cholesky(_nudged(information))
            white = X @ np.linalg.inv(root).T
            distances = np.einsum("ij,ij->i", white, white)
            leverages = weights * chances * (1 - chances) * distances
            objective += np.log(root.diagonal()).sum()
            # The penalty counts each row a little more. Without that, every step would overshoot.
            information += _gram(X, leverages * chances * (1 - chances))
            return Point(objective, gradient + (leverages * (0.5 - chances)) @ X, information)

        start = np.zeros(X.shape[1]) if start is None else start
        coefficients = _newton(at, start, _MOST_FIRTH_STEPS, _TOLERANCE, _FIRTH_GAIN).coefficients
        return Maximum(coefficients, self.at(X, offset + X @ coefficients, weights).information)


class Poisson(Family):
    name = "poisson"

    def derivatives(self, eta: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = _exp(eta) * self._exposure(eta, weights)
        return self.y - means, means

    def likelihood(self, eta: np.ndarray, weights: np.ndarray) -> Likelihood:
        exposure = self._exposure(eta, weights)
        return lambda rows, etas: self.y[rows, None] * etas - _exp(etas) * exposure[rows, None]

    def draw(self, eta: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(_exp(eta).clip(max=1e15)).astype(float)

    def as_covariates(self, weights: np.ndarray) -> np.ndarray:
        return np.log1p(self.y)[:, None]

    def _exposure(self, eta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.ones(len(eta))

    def _start(self, X: np.ndarray, offset: np.ndarray | float, weights: np.ndarray) -> np.ndarray:
        return Linear(np.log(self.y + 0.5)).maximise(X, offset, weights).coefficients


class Cox(Poisson):
    """`y` flags the events. Tied times follow Efron, with weights as in R's survival.

    Given the baseline hazard, a row's likelihood is a Poisson one, and that hazard is its exposure.
    """

    name = "cox"

    def __init__(self, times: np.ndarray, y: np.ndarray) -> None:
        super().__init__(y)
        self._rank = np.unique(times, return_inverse=True)[1]
        self._ties = np.bincount(self._rank, y)
        # A step of the hazard for each event. The k-th of d tied ones has lost k / d of them.
        self._steps = np.sort(self._rank[y > 0])
        earlier = np.arange(len(self._steps)) - self._steps.searchsorted(self._steps)
        self._gone = (earlier / self._ties[self._steps])[:, None]

    def as_covariates(self, weights: np.ndarray) -> np.ndarray:
        # White and Royston (2009)
        return np.column_stack([self.y, self._exposure(np.zeros(len(self.y)), weights)])

    def at(self, X: np.ndarray, eta: np.ndarray, weights: np.ndarray) -> Point:
        events, at_risk, means = self._risk_sets(X, eta, weights)
        expected = weights * _exp(eta) * self._accumulated(events / at_risk)[:, 0]
        objective = (weights * self.y) @ eta - np.sum(events * np.log(at_risk))
        information = _gram(X, expected) - _gram(means, events[:, 0])
        return Point(objective, (weights * self.y - expected) @ X, information)

    def scores(self, X: np.ndarray, eta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        events, at_risk, means = self._risk_sets(X, eta, weights)
        at_event = self._by_time(self._steps, means / self._ties[self._steps, None])[self._rank]
        hazards = events / at_risk
        expected = X * self._accumulated(hazards) - self._accumulated(hazards * means)
        return weights[:, None] * (self.y[:, None] * (X - at_event) - _exp(eta)[:, None] * expected)

    def _exposure(self, eta: np.ndarray, weights: np.ndarray) -> np.ndarray:
        events, at_risk, _ = self._risk_sets(np.empty((len(eta), 0)), eta, weights)
        return self._accumulated(events / at_risk)[:, 0]

    def _start(self, X: np.ndarray, offset: np.ndarray | float, weights: np.ndarray) -> np.ndarray:
        return np.zeros(X.shape[1])

    def _risk_sets(
        self, X: np.ndarray, eta: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each step's weight (d, 1), the risk that it had (d, 1), and that risk's mean X."""
        risks = np.column_stack([np.ones(len(X)), X]) * (weights * _exp(eta))[:, None]
        later = self._by_time(self._rank, risks)[::-1].cumsum(axis=0)[::-1]
        tied = self._by_time(self._rank[self.y > 0], risks[self.y > 0])
        sums = later[self._steps] - self._gone * tied[self._steps]
        events = np.bincount(self._rank, weights * self.y)[self._steps] / self._ties[self._steps]
        at_risk = np.maximum(sums[:, :1], 1e-200)
        return events[:, None], at_risk, sums[:, 1:] / at_risk

    def _accumulated(self, steps: np.ndarray) -> np.ndarray:
        """Sum `steps` (d, k) over the time for which each row was at risk."""
        spared = self._by_time(self._steps, self._gone * steps)[self._rank] * self.y[:, None]
        return self._by_time(self._steps, steps).cumsum(axis=0)[self._rank] - spared

    def _by_time(self, ranks: np.ndarray, values: np.ndarray) -> np.ndarray:
        return group_sums(ranks, values, len(self._ties))


FAMILIES: dict[str, type[Family]] = {one.name: one for one in (Linear, Logistic, Poisson, Cox)}


def _newton(
    at: Callable[[np.ndarray], Point],
    start: np.ndarray,
    most_steps: int,
    tolerance: float,
    least_gain: float = -np.inf,
) -> Maximum:
    """Maximise, halving each step until it raises the objective."""
    coefficients, current = start, at(start)
    for _ in range(most_steps):
        step = proposed = _solve(current.information, current.gradient)
        if np.abs(step).max(initial=0) < tolerance or step @ current.gradient < least_gain:
            return Maximum(coefficients + step, current.information)
        # Near the maximum, the gain of a step is lost in rounding.
        least = current.objective - 1e-12 * abs(current.objective)
        while not (candidate := at(coefficients + step)).objective >= least:
            if not np.abs(step := step / 2).max() >= tolerance:
                return Maximum(coefficients, current.information, proposed)
        coefficients, current = coefficients + step, candidate
    return Maximum(coefficients, current.information, proposed)


def _gram(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = X * np.sqrt(weights.clip(0))[:, None]
    return weighted.T @ weighted


def _solve(information: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    return np.linalg.solve(_nudged(information), gradient)


def _nudged(information: np.ndarray) -> np.ndarray:
    """Make it invertible, also where a term is 0 in every row."""
    nudge = 1e-13 * information.diagonal().max(initial=0) + 1e-200
    return information + nudge * np.eye(len(information))


def _exp(eta: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(eta, _LARGEST_EXPONENT))
