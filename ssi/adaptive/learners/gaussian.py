"""One Gaussian over all features, fitted by EM to rows with gaps: the linear trend."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, lapack

from ssi.adaptive.learners.patterns import Patterns, gap_variances, solve_patterns
from ssi.storage import stored

_MOST_CYCLES = 25
_NO_WEIGHTS = np.empty(0)


@stored("adaptive.gaussian")
@dataclass(frozen=True)
class Gaussian:
    """A mean, a covariance and its inverse."""

    mean: np.ndarray
    covariance: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        upper = lapack.dpotri(cholesky(covariance))[0]
        precision = upper + upper.T
        np.fill_diagonal(precision, upper.diagonal())
        return cls(mean, covariance, precision)

    def complete(self, features: np.ndarray, patterns: Patterns) -> np.ndarray:
        """Replace each NaN by its mean given the rest of its row."""
        known = np.where(np.isnan(features), 0.0, features - self.mean)
        return self.mean + self._condition(known, patterns)[0]

    def gap_variance(self, patterns: Patterns) -> np.ndarray:
        """Return the variance of each gap given the rest of its row; 0 for an observed cell."""
        matrices = map(np.ascontiguousarray, (self.covariance, self.precision))
        return np.maximum(gap_variances(*matrices, patterns), 0.0)[patterns.number]

    def draw_noise(self, patterns: Patterns, rng: np.random.Generator) -> np.ndarray:
        """Draw each row's gaps jointly, minus their conditional mean; 0 for an observed cell."""
        # A draw's residual, given its own observed part, has exactly the conditional covariance.
        gaps = patterns.gaps[patterns.number]
        draw = rng.standard_normal(gaps.shape) @ np.linalg.cholesky(self.covariance).T
        return draw - self._condition(np.where(gaps, 0.0, draw), patterns)[0]

    def _condition(
        self, known: np.ndarray, patterns: Patterns, weights: np.ndarray = _NO_WEIGHTS
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the centred rows completed, and the weighted sum of their gaps' covariances.

        `known` has 0 in each gap, and may be overwritten. Without the patterns' `weights`, the sum
        is not computed and is 0.
        """
        rows, covariance, precision = map(
            np.ascontiguousarray, (known, self.covariance, self.precision)
        )
        in_gaps = np.zeros(covariance.shape)
        solve_patterns(precision, patterns, False, rows @ -precision, rows, weights, in_gaps)
        if patterns.is_sparse.any():
            solved, explained = np.zeros(rows.shape), np.zeros(covariance.shape)
            solve_patterns(covariance, patterns, True, rows, solved, weights, explained)
            sparse = np.flatnonzero(patterns.is_sparse[patterns.number])
            gaps = patterns.gaps[patterns.number[sparse]]
            rows[sparse] += gaps * (solved[sparse] @ covariance)
            if len(weights):
                in_gaps += weights @ patterns.is_sparse * covariance
                in_gaps -= covariance @ explained @ covariance
        return rows, in_gaps


@dataclass(frozen=True)
class _Summary:
    """A few rows with the same sums and cross products, in each pattern, as the whole table."""

    rows: np.ndarray
    constant: np.ndarray  # the column of ones, transformed like the rows


def _summarise(features: np.ndarray, weights: np.ndarray) -> _Summary:
    """Replace each common pattern's rows by their QR factor, so that EM's cost ignores n."""
    patterns = Patterns.of(np.isnan(features))
    table = np.sqrt(weights)[:, None] * np.column_stack([np.ones(len(features)), features])
    common = np.diff(patterns.starts) > 1.2 * (1 + (~patterns.gaps).sum(axis=1))
    parts = [table[~common[patterns.number]]]
    for number in np.flatnonzero(common):
        rows = table[patterns.number == number]
        seen = ~np.isnan(rows[0])
        factor = np.full((seen.sum(), len(seen)), np.nan)
        factor[:, seen] = np.linalg.qr(rows[:, seen], mode="r")
        parts.append(factor)
    table = np.vstack(parts)
    return _Summary(table[:, 1:], table[:, 0])


def fit_gaussian(
    features: np.ndarray,
    weights: np.ndarray,
    prior_rows: float,
    prior_squares: np.ndarray,
    tolerance: float = 1e-3,
    start: Gaussian | None = None,
    cycles: int = _MOST_CYCLES,
) -> Gaussian:
    """Fit weighted rows by EM, with a prior of `prior_rows` uncorrelated rows.

    `prior_squares` is each feature's sum of squares over those rows. It acts as a ridge penalty.
    """
    used = weights > 0
    summary = _summarise(features[used], weights[used])
    seen, total, constant = ~np.isnan(summary.rows), weights.sum(), summary.constant
    patterns, prior = Patterns.of(~seen), np.diag(prior_squares)
    pattern_weights = np.bincount(patterns.number, constant**2)
    cells, ones = np.where(seen, summary.rows, 0.0), seen * constant[:, None]

    def em_step(moments: np.ndarray) -> np.ndarray:
        current = Gaussian.of(moments[0], moments[1:])
        known = ones * -current.mean
        known += cells
        rows, in_gaps = current._condition(known, patterns, pattern_weights)
        shift = constant @ rows / total
        scatter = rows.T @ rows + (in_gaps + in_gaps.T) / 2 - total * np.outer(shift, shift)
        return np.vstack([current.mean + shift, (scatter + prior) / (total + prior_rows)])

    squares = (cells**2).sum(axis=0) + prior_squares
    moments = np.vstack(
        [np.zeros(len(prior)), np.diag(squares / (constant**2 @ seen + prior_rows))]
    )
    if start is not None:
        moments = np.vstack([start.mean, start.covariance])
    for _ in range(cycles):
        once = em_step(moments)
        twice = em_step(once)
        previous, moments = moments, em_step(_extrapolate(moments, once, twice))
        if np.abs(moments - previous).max() < tolerance:
            break
    return Gaussian.of(moments[0], moments[1:])


def _extrapolate(start: np.ndarray, once: np.ndarray, twice: np.ndarray) -> np.ndarray:
    """Extrapolate two rounds of EM (SQUAREM): plain EM crawls when most of a column is missing."""
    first, curvature = once - start, twice - 2 * once + start
    length = float(np.linalg.norm(first) / max(float(np.linalg.norm(curvature)), 1e-12))
    while length > 1.1:
        proposal = start + 2 * length * first + length**2 * curvature
        try:
            # No direction may lose most of its variance in one step.
            np.linalg.cholesky(proposal[1:] - 0.2 * twice[1:])
        except np.linalg.LinAlgError:
            length = (length + 1) / 2
        else:
            return proposal
    return twice


def bootstrap_weights(n_rows: int, rng: np.random.Generator) -> np.ndarray:
    """Draw weights for Rubin's Bayesian bootstrap, which cannot lose all donors of a column."""
    weights = rng.exponential(size=n_rows)
    return weights / weights.mean()
