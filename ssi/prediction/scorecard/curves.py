"""An additive model on narrow bins, in which each column's curve is as smooth as the data ask.

A column's scores have a Gaussian prior, which is a sum of parts such as a trend, bends and steps.
The parts' variances maximise the marginal likelihood, by the Fellner-Schall update.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.special import expit, logit

from ssi.numerics.compiling import compiled
from ssi.prediction.scorecard.bins import FEWEST_ROWS, Binning

_ROUNDS = 12
_FIRST_VARIANCE = 0.05
_BASE_SPREAD = 10.0
_POOLING = 1.0  # degrees of freedom by which a variance is drawn to that of the other columns
_LEAST_INFORMATION = 0.01
_LEAST_NOISE = 1e-5  # of the response's variance
_LONGEST_STEP = 4.0  # in log odds; with rare events, Newton's first steps overshoot
_FARTHEST = 4.0  # standard deviations


@dataclass(frozen=True)
class Curves:
    """The log likelihood of the bins' scores f (m,) is about `pull @ f - f @ gram @ f / 2`.

    The first score is the base, and `spans` hold each column's. A column's prior is that of its
    `roots` times independent standard normals. `sizes` (m,) count the rows.
    """

    gram: np.ndarray
    pull: np.ndarray
    spans: list[slice]
    roots: list[np.ndarray]
    sizes: np.ndarray

    def posterior(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the basis (m, r) of those normals, and their precision (r, r)."""
        basis = sparse.csr_array(linalg.block_diag(_BASE_SPREAD, *self.roots))
        return basis, basis.T @ (basis.T @ self.gram).T + np.eye(basis.shape[1])

    def residuals(self) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return the likeliest scores, the pull that remains, and its covariance in each column."""
        basis, precision = self.posterior()
        lower = linalg.cholesky(precision, lower=True)
        scores = basis @ linalg.cho_solve((lower, True), basis.T @ self.pull)
        half = linalg.solve_triangular(lower, basis.T @ self.gram, lower=True)
        blocks = [self.gram[span, span] - half[:, span].T @ half[:, span] for span in self.spans]
        return scores, self.pull - self.gram @ scores, blocks


def spans_of(sizes: list[int]) -> list[slice]:
    """Lay out blocks of these `sizes` after the base."""
    return [slice(end - size, end) for size, end in zip(sizes, 1 + np.cumsum(sizes), strict=True)]


def fit_curves(
    binnings: list[Binning],
    values: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    is_event: bool,
    signs: dict[int, int],
) -> Curves:
    """Fit a `target` of zeros and ones, or a standardised number."""
    spans = spans_of([len(binning) for binning in binnings])
    design = _design(binnings, spans, values)
    sizes = design.T @ weights
    parts = [
        _prior_parts(binning, sizes[span], values[:, binning.column], signs)
        for binning, span in zip(binnings, spans, strict=True)
    ]
    variances = np.full((len(parts), 5), _FIRST_VARIANCE)
    scores, noise, used = np.zeros(len(sizes)), 1.0, 1.0
    scores[0] = logit((weights @ target + 0.5) / (weights.sum() + 1)) if is_event else 0
    counts = None if is_event else _gram(design, weights)
    for _ in range(_ROUNDS):
        fitted = expit(design @ scores) if is_event else design @ scores
        if counts is None:
            gram = _gram(design, weights * np.maximum(fitted * (1 - fitted), 1e-6))
        else:
            noise = max(weights @ (target - fitted) ** 2 / max(sizes[0] - used, 1), _LEAST_NOISE)
            gram = counts / noise
        pull = gram @ scores + design.T @ (weights * (target - fitted)) / noise
        roots = [
            _root(np.tensordot(own, part, 1), gram.diagonal()[span])
            for own, part, span in zip(variances, parts, spans, strict=True)
        ]
        curves = Curves(gram, pull, spans, roots, sizes)
        likeliest, left, blocks = curves.residuals()
        step = np.abs(design @ (likeliest - scores)).max() if is_event else 0
        scores += (likeliest - scores) * _LONGEST_STEP / max(step, _LONGEST_STEP)
        squares, freedom = np.zeros((2, *variances.shape))
        for j, (part, span, block) in enumerate(zip(parts, spans, blocks, strict=True)):
            squares[j] = variances[j] ** 2 * (part @ left[span] @ left[span]).clip(0)
            freedom[j] = variances[j] * np.tensordot(part, block).clip(0)
        pooled = squares.sum(axis=0) / (freedom.sum(axis=0) + 1e-12)
        variances, used = (squares + _POOLING * pooled) / (freedom + _POOLING), 1 + freedom.sum()
    return curves


def solve_ordered(precision: np.ndarray, pull: np.ndarray, orderings: np.ndarray) -> np.ndarray:
    """Maximise `pull @ x - x @ precision @ x / 2`, subject to `orderings @ x >= 0`."""
    lower = linalg.cholesky(precision, lower=True)
    free = linalg.solve_triangular(lower, pull, lower=True)
    if len(orderings):
        # The dual problem is one of non-negative least squares.
        walls = linalg.solve_triangular(lower, orderings.T, lower=True)
        walls /= np.maximum(np.linalg.norm(walls, axis=0), 1e-12)
        free += walls @ optimize.nnls(walls, -free, maxiter=50 * len(orderings))[0]
    return linalg.solve_triangular(lower.T, free)


def _design(binnings: list[Binning], spans: list[slice], values: np.ndarray) -> sparse.csr_array:
    """Flag each row's bins (n, m)."""
    bins = np.zeros((len(values), len(spans) + 1), dtype=np.int32)
    for j, (binning, span) in enumerate(zip(binnings, spans, strict=True), 1):
        bins[:, j] = span.start + binning.of(values)
    starts = np.arange(len(bins) + 1) * bins.shape[1]
    shape = len(bins), 1 + sum(map(len, binnings))
    return sparse.csr_array((np.ones(bins.size), bins.ravel(), starts), shape)


def _gram(design: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return `design.T @ diag(weights) @ design`. SciPy's product takes ten times as long."""
    upper = np.zeros((design.shape[1], design.shape[1]))
    _add_pairs(upper, design.indices.astype(np.uint16).reshape(len(weights), -1), weights)
    return upper + np.triu(upper, 1).T


@compiled
def _add_pairs(upper: np.ndarray, bins: np.ndarray, weights: np.ndarray) -> None:
    for a in range(bins.shape[1]):
        for row in range(len(bins)):
            sums, weight = upper[bins[row, a]], weights[row]
            for b in range(a, bins.shape[1]):
                sums[bins[row, b]] += weight


def _root(covariance: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Return a square root of `covariance`, without the directions that the data cannot move."""
    scale = np.sqrt(information + 1)
    strengths, directions = np.linalg.eigh(covariance * scale * scale[:, None])
    kept = strengths > _LEAST_INFORMATION
    return directions[:, kept] * np.sqrt(strengths[kept]) / scale[:, None]


def is_neutral(binning: Binning, sizes: np.ndarray, signs: dict[int, int]) -> np.ndarray:
    """Flag the bins that are held at 0, which is the mean score of the column's values."""
    neutral = sizes < FEWEST_ROWS
    neutral[: binning.n_values] = False
    neutral[binning.n_values - 1] = binning.groups is not None
    neutral[[bin_ for bin_, _, _ in binning.orderings(signs)]] = False
    return neutral


def _prior_parts(
    binning: Binning, sizes: np.ndarray, cells: np.ndarray, signs: dict[int, int]
) -> np.ndarray:
    """Return the covariances (5, k, k) of a column's trend, bends, steps, levels and gaps."""
    free, n = ~is_neutral(binning, sizes, signs), binning.n_values
    parts = np.zeros((5, len(sizes), len(sizes)))
    parts[4, n:, n:] = np.diag(free[n:])
    if (n := free[:n].sum()) < 2:
        return parts
    shares = sizes[:n] / sizes[:n].sum()
    shapes = {3: np.eye(n)}
    if binning.groups is None:
        cells = np.sort(cells[~np.isnan(cells)])
        ends = np.array([0, *cells.searchsorted(binning.cuts), len(cells)])
        middles = cells[(ends[:-1] + ends[1:]) // 2]
        lines = np.column_stack([middles / np.abs(middles).max(), shares.cumsum() - shares / 2])
        lines -= shares @ lines
        lines = (lines / np.sqrt(shares @ lines**2)).clip(-_FARTHEST, _FARTHEST)
        # Half way between the value and its rank, so that a long tail does not take all the bends.
        place = lines.mean(axis=1) - lines[0].mean()
        place, waves = place / place[-1], np.arange(2, n)
        shapes = {
            0: lines,
            1: np.cos(np.pi * place[:, None] * waves) * (2 / waves) ** 2,
            2: np.tri(n, n - 1, -1) * np.sqrt(np.diff(place)) * (n > 2),
        }
    for k, shape in shapes.items():
        centred = shape - shares @ shape
        parts[k, :n, :n] = centred @ centred.T
    return parts
