"""One Gaussian over all features, fitted by EM to rows with gaps: the linear trend."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ssi.numerics.threads import spans
from ssi.storage import stored

_BATCH_ENTRIES = 2_000_000
_MOST_CYCLES = 25
_FEW_ROWS = 128  # Up to this, counts are rounded up to a power of 4, which makes fewer stacks.
_LARGE = 48  # From this size, handling matrices one by one is quicker than as a stack.


@dataclass(frozen=True)
class PatternBatch:
    """Patterns with equally many gaps and about equally many rows, which are solved as one stack.

    A pattern is solved with the precision matrix of its gaps (`over_gaps`), or with the covariance
    matrix of its observed features, whichever is smaller.
    """

    rows: np.ndarray  # (patterns, most rows); a pattern with fewer repeats its last
    counts: np.ndarray  # (patterns,) of the rows
    features: np.ndarray  # (patterns, features solved over)
    over_gaps: bool

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rows[:, :, None], self.features[:, None, :]

    @property
    def submatrices(self) -> tuple[np.ndarray, np.ndarray]:
        return self.features[:, :, None], self.features[:, None, :]


def number_patterns(gaps: np.ndarray) -> np.ndarray:
    """Give each row of a boolean table the number of its pattern, counting from 0."""
    packed = np.ascontiguousarray(np.packbits(gaps, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


def batches_of(gaps: np.ndarray) -> Iterator[PatternBatch]:
    """Group the rows that have gaps, so that thousands of patterns need only a few solves."""
    if not gaps.any():
        return
    width = gaps.shape[1]
    pattern = number_patterns(gaps)
    order, counts = pattern.argsort(kind="stable"), np.bincount(pattern)
    starts = counts.cumsum() - counts
    missing = gaps[order[starts]].sum(axis=1)
    lengths = np.where(counts < _FEW_ROWS, np.ceil(np.log2(counts) / 2), counts)
    by_shape = np.lexsort((lengths, missing))
    ends = np.flatnonzero(np.diff([lengths[by_shape], missing[by_shape]]).any(axis=0)) + 1
    for alike in np.split(by_shape, ends):
        if not (n_missing := int(missing[alike[0]])):
            continue
        over_gaps = 2 * n_missing <= width
        size = n_missing if over_gaps else width - n_missing
        for span in spans(len(alike), max(1, _BATCH_ENTRIES // max(1, size * width))):
            own = counts[alike[span]]
            rows = order[starts[alike[span], None] + np.minimum(range(own.max()), own[:, None] - 1)]
            features = np.nonzero(gaps[rows[:, 0]] == over_gaps)[1].reshape(len(rows), size)
            yield PatternBatch(rows, own, features, over_gaps)


@stored("adaptive.gaussian")
@dataclass(frozen=True)
class Gaussian:
    """A mean, a covariance and its inverse."""

    mean: np.ndarray
    covariance: np.ndarray
    precision: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> "Gaussian":
        whitener = _whiteners(covariance[None])[0]
        return cls(mean, covariance, whitener.T @ whitener)

    def complete(self, features: np.ndarray, batches: list[PatternBatch]) -> np.ndarray:
        """Replace each NaN by its mean given the rest of its row."""
        return self.mean + self._condition(features - self.mean, batches)[0]

    def gap_variance(self, gaps: np.ndarray, batches: list[PatternBatch]) -> np.ndarray:
        """Return the variance of each gap given the rest of its row; 0 for an observed cell."""
        variance = np.zeros(gaps.shape)
        for batch in batches:
            whitener = _whiteners(self._submatrices(batch))
            if batch.over_gaps:
                variance[batch.cells] = np.einsum("pjk,pjk->pk", whitener, whitener)[:, None]
            else:
                cross = whitener @ self.covariance[batch.features]
                explained = np.einsum("pkd,pkd->pd", cross, cross)
                variance[batch.rows] = (self.covariance.diagonal() - explained)[:, None]
        return np.where(gaps, np.maximum(variance, 0.0), 0.0)

    def draw_noise(
        self, gaps: np.ndarray, batches: list[PatternBatch], rng: np.random.Generator
    ) -> np.ndarray:
        """Draw each row's gaps jointly, minus their conditional mean; 0 for an observed cell."""
        # A draw's residual, given its own observed part, has exactly the conditional covariance.
        draw = rng.standard_normal(gaps.shape) @ np.linalg.cholesky(self.covariance).T
        return draw - self._condition(np.where(gaps, np.nan, draw), batches)[0]

    def _submatrices(self, batch: PatternBatch) -> np.ndarray:
        matrix = self.precision if batch.over_gaps else self.covariance
        if batch.features.shape[1] < _LARGE:
            return matrix[batch.submatrices]
        return np.array([matrix[features].take(features, axis=1) for features in batch.features])

    def _condition(
        self, centred: np.ndarray, batches: list[PatternBatch], weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the `centred` rows completed, and the weighted sum of their gaps' covariances.

        Without `weights`, that sum is not computed and is 0.
        """
        gaps = np.isnan(centred)
        known = np.where(gaps, 0.0, centred)
        weighted = known @ self.precision
        direct, dual = np.zeros(known.shape), np.zeros(known.shape)
        width = len(self.mean)
        sums, dual_weight = np.zeros((2, width * width)), 0.0
        for batch in batches:
            matrices, cells = self._submatrices(batch), batch.cells
            solved, rhs = (direct, -weighted[cells]) if batch.over_gaps else (dual, known[cells])
            if weights is None and rhs.shape[1] < rhs.shape[2]:
                solved[cells] = np.linalg.solve(matrices, rhs.mT).mT
                continue
            inverse = np.linalg.inv(matrices)
            solved[cells] = rhs @ inverse
            if weights is not None:
                is_own = np.arange(batch.rows.shape[1]) < batch.counts[:, None]
                weight = (weights[batch.rows] * is_own).sum(axis=1)
                row, column = batch.submatrices
                terms = inverse * weight[:, None, None]
                np.add.at(sums[int(batch.over_gaps)], (row * width + column).ravel(), terms.ravel())
                dual_weight += 0.0 if batch.over_gaps else weight.sum()
        explained, in_gaps = sums.reshape(2, width, width)
        if dual_weight:
            in_gaps += dual_weight * self.covariance - self.covariance @ explained @ self.covariance
        if by_observed := [batch.rows.ravel() for batch in batches if not batch.over_gaps]:
            rows = np.concatenate(by_observed)
            direct[rows] = dual[rows] @ self.covariance
        np.copyto(known, direct, where=gaps)
        return known, in_gaps


def _whiteners(matrices: np.ndarray) -> np.ndarray:
    """Return, for each of a stack of matrices, a W such that WᵀW is its inverse."""
    lower = np.linalg.cholesky(matrices)
    if matrices.shape[1] < _LARGE:
        return np.linalg.inv(lower)
    return np.array([lapack.dtrtri(factor.T, lower=False)[0].T for factor in lower])


@dataclass(frozen=True)
class _Summary:
    """A few rows with the same sums and cross products, in each pattern, as the whole table."""

    rows: np.ndarray
    constant: np.ndarray  # the column of ones, transformed like the rows


def _summarise(features: np.ndarray, weights: np.ndarray) -> _Summary:
    """Replace each common pattern's rows by their QR factor, so that EM's cost ignores n."""
    gaps = np.isnan(features)
    table = np.sqrt(weights)[:, None] * np.column_stack([np.ones(len(features)), features])
    pattern = number_patterns(gaps)
    common = np.bincount(pattern) > 1.5 * table.shape[1]
    parts = [table[~common[pattern]]]
    for number in np.flatnonzero(common):
        rows = table[pattern == number]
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
    batches = list(batches_of(np.isnan(summary.rows)))
    total, constant = weights.sum(), summary.constant
    prior = np.diag(prior_squares)

    def em_step(moments: np.ndarray) -> np.ndarray:
        current = Gaussian.of(moments[0], moments[1:])
        centred = summary.rows - np.outer(constant, current.mean)
        rows, in_gaps = current._condition(centred, batches, constant**2)
        shift = constant @ rows / total
        scatter = rows.T @ rows + (in_gaps + in_gaps.T) / 2 - total * np.outer(shift, shift)
        return np.vstack([current.mean + shift, (scatter + prior) / (total + prior_rows)])

    seen = ~np.isnan(summary.rows)
    squares = np.nansum(summary.rows**2, axis=0) + prior_squares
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
