"""Models of one covariate given the others, which propose values for its gaps."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax

from ssi.adaptive.learners.gaussian import bootstrap_weights
from ssi.pooling.families import Family, Logistic

# Just enough to keep the coefficients finite: more would bias the slopes.
_RIDGE = 0.1
_TOLERANCE = 0.02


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


# One chain's regressions for one covariate, by level. An amount has the key -1.
Refits = defaultdict[int, Refit]


class Covariate:
    """A column whose `observed` values are known, and whose `gaps` are the rows to draw."""

    def __init__(self, observed: np.ndarray, gaps: np.ndarray) -> None:
        self.gaps = gaps
        self._values, self._counts = np.unique(observed, return_counts=True)

    def features(self, cells: np.ndarray) -> np.ndarray:
        """Return the columns (n, k) that stand for it in the other regressions."""
        raise NotImplementedError

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample, fresh: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refit on its `cells`, and return values (g, k) for the gaps and their log weights.

        A gap's present value is among them, unless it is flagged as `fresh`.
        """
        raise NotImplementedError


class Category(Covariate):
    """Each level is compared with the commonest by a logistic regression."""

    def features(self, cells: np.ndarray) -> np.ndarray:
        shares = self._counts / self._counts.sum()
        return np.delete((cells[:, None] == self._values) - shares, shares.argmax(), axis=1)

    def proposals(
        self, cells: np.ndarray, refits: Refits, sample: Sample, fresh: np.ndarray | bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        chances = self.log_chances(cells, refits, replace(sample, weights=sample.bootstrapped()))
        return np.broadcast_to(self._values, chances.shape), chances

    def log_chances(self, cells: np.ndarray, refits: Refits, sample: Sample) -> np.ndarray:
        """Return each level's log probability in the gaps, from a bootstrap's `sample`."""
        commonest = self._values[self._counts.argmax()]
        log_odds = np.zeros((len(self.gaps), len(self._values)))
        for k in np.flatnonzero(self._values != commonest).tolist():
            is_level = cells == self._values[k]
            rows = is_level | (cells == commonest)
            pair = replace(sample, weights=sample.weights * rows)
            eta = refits[k].draw(Logistic(1.0 * is_level), pair, weights=pair.weights)
            log_odds[:, k] = eta[self.gaps]
        return log_softmax(log_odds, axis=1)


def pick(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw a position in each row of `log_weights`. A row with no finite weight gets the first."""
    return (np.fmax(log_weights, -np.inf) + rng.gumbel(size=log_weights.shape)).argmax(axis=1)
