"""Models of one covariate given the others, which propose values for its gaps."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import log_softmax, softmax

from ssi.adaptive.learners.gaussian import bootstrap_weights
from ssi.pooling.families import Family, Linear, Logistic
from ssi.pooling.survey import group_sums

# Just enough to keep the coefficients finite: more would bias the slopes.
_RIDGE = 0.1
_TOLERANCE = 0.02
_PROPOSALS = 4  # of a group's effect, among which is its present one
_LONGEST_STEP = 2.0  # of a group's effect on log odds or a log rate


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
class RandomEffects:
    """Each group's own coefficient of one term. These `values` have the mean 0 and a `variance`."""

    values: np.ndarray | float = 0.0
    variance: float | None = None

    def by_row(self, sample: Sample) -> np.ndarray | float:
        return self.values[sample.groups] if isinstance(self.values, np.ndarray) else self.values

    def draw(
        self, family: Family, eta: np.ndarray, sample: Sample, term: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """Draw new values, and return `eta` with them in place of the old.

        The variance starts from moments, and follows EM.
        """
        groups = sample.groups
        assert groups is not None
        weights = term * sample.weights / family.dispersion(eta, sample.weights)
        residuals, curvatures = family.derivatives(eta, sample.weights)
        information, old = np.bincount(groups, weights * curvatures * term), self.values
        pull = np.bincount(groups, weights * residuals) + information * old
        if self.variance is None:
            excess = np.sum(pull**2) - np.sum(information)
            self.variance = max(excess, 0.01 * information.sum()) / (np.sum(information**2) + 1e-99)
        variances = self.variance / (1 + self.variance * information)
        means = pull * variances
        if isinstance(family, Linear):
            self.values = sample.rng.normal(means, np.sqrt(variances))
            squares = means**2 + variances
        else:
            # The normal is only a guide: a group without events has a posterior far from it.
            means = means.clip(old - _LONGEST_STEP, old + _LONGEST_STEP)
            scores = sample.rng.standard_normal((_PROPOSALS, len(means)))
            scores[0] = (old - means) / np.sqrt(variances)
            values = means + scores * np.sqrt(variances)
            etas = eta + (values - old)[:, groups] * term
            fits = family.likelihood(eta, sample.weights)(np.arange(len(eta)), etas.T)
            chances = group_sums(groups, fits * sample.weights[:, None])
            chances += (scores**2 - values**2 / self.variance).T / 2
            self.values = values[pick(chances, sample.rng), np.arange(len(means))]
            squares = (softmax(chances, axis=1) * values.T**2).sum(axis=1)
        sizes = np.bincount(groups, weights * term)
        self.variance = float(np.average(squares, weights=sizes + 1e-99))
        return eta + (self.values - old)[groups] * term


@dataclass
class Refit:
    """A regression whose parameters are drawn again in each sweep, by the Bayesian bootstrap.

    Each group of rows has a random intercept.
    """

    coefficients: np.ndarray | None = None
    intercepts: RandomEffects = field(default_factory=RandomEffects)

    def draw(
        self,
        family: Family,
        sample: Sample,
        offset: np.ndarray | float = 0.0,
        weights: np.ndarray | None = None,
    ) -> np.ndarray:
        """Refit with the bootstrap's `weights`, and return each row's linear predictor."""
        X, weights = sample.X, sample.bootstrapped() if weights is None else weights
        offset = offset + self.intercepts.by_row(sample)
        ridge = np.append(0, np.full(X.shape[1] - 1, _RIDGE))
        self.coefficients = family.maximise(
            X, offset, weights, self.coefficients, ridge, _TOLERANCE
        ).coefficients
        eta = offset + X @ self.coefficients
        return eta if sample.groups is None else self.intercepts.draw(family, eta, sample)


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
