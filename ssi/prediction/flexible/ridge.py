"""Ridge regression that finds its own penalty for each group of features."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri
from sklearn.utils import gen_batches

_BATCH_ROWS = 5000
_ROUNDS = 5
_PENALTY_RANGE = 1e5
_TINY = 1e-9


@dataclass(frozen=True)
class Ridge:
    """`slopes` (d, k), `offsets` (k,), and each row's prediction when it is `left_out` (n, k)."""

    slopes: np.ndarray
    offsets: np.ndarray
    left_out: np.ndarray


def fit_ridge(
    groups_of: Callable[[slice], list[np.ndarray]], targets: np.ndarray, weights: np.ndarray
) -> Ridge:
    """Fit `targets` (n, k) with row `weights` of mean 1.

    `groups_of` gives the groups of features for some rows, so that all are never held at once.
    """
    batches = list(gen_batches(len(targets), _BATCH_ROWS))
    first = groups_of(batches[0])
    group = np.repeat(np.arange(len(first)), [part.shape[1] for part in first])
    mean, centre = np.average(targets, axis=0, weights=weights), np.hstack(first).mean(axis=0)

    def design(rows: slice) -> np.ndarray:
        groups = groups_of(rows) if rows.start else first
        features = np.hstack([*groups, np.ones((len(groups[0]), 1))])
        features[:, :-1] -= centre
        return features

    products, moments = np.zeros((len(group) + 1,) * 2), np.zeros((len(group) + 1, len(mean)))
    for rows in batches:
        root = np.sqrt(weights[rows, None])
        weighted = design(rows) * root
        products += weighted.T @ weighted
        moments += weighted.T @ (root * (targets[rows] - mean))
    total = float(weights @ ((targets - mean) ** 2).sum(axis=1))
    whitener = _likeliest_whitener(products, moments, total, group, len(targets))
    slopes = whitener.T @ (whitener @ moments)

    left_out = np.empty_like(targets)
    for rows in batches:
        features = design(rows)
        white = dtrmm(1.0, whitener, features.T, lower=True)
        leverage = weights[rows] * np.einsum("ij,ij->j", white, white)
        errors = targets[rows] - mean - features @ slopes
        left_out[rows] = targets[rows] - errors / np.maximum(1 - leverage, _TINY)[:, None]
    return Ridge(slopes[:-1], mean + slopes[-1] - centre @ slopes[:-1], left_out)


def _likeliest_whitener(
    products: np.ndarray, moments: np.ndarray, total: float, group: np.ndarray, n_rows: int
) -> np.ndarray:
    """Return W with W'W = (products + penalties)^-1. The last feature is the free intercept.

    The penalties follow MacKay's fixed point for the marginal likelihood.
    """
    start = np.maximum(np.bincount(group, np.diag(products)[:-1]) / n_rows, 1e-3)
    penalty = start
    for _ in range(_ROUNDS):
        whitener = _whitener(products, penalty[group])
        slopes = whitener.T @ (whitener @ moments)
        freedom = np.bincount(group, 1 - penalty[group] * (whitener**2).sum(axis=0)[:-1])
        error = max(total - np.sum(slopes * (2 * moments - products @ slopes)), _TINY)
        noise = error / max(n_rows - 1 - freedom.sum(), 1)
        size = np.bincount(group, (slopes[:-1] ** 2).sum(axis=1))
        penalty = noise * np.maximum(freedom, _TINY) / (size + _TINY**2)
        penalty = np.clip(penalty, start / _PENALTY_RANGE, start * _PENALTY_RANGE)
    return _whitener(products, penalty[group])


def _whitener(products: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    factor = cholesky(products + np.diag(np.append(penalties, 0)), lower=True, check_finite=False)
    return dtrtri(factor, lower=True)[0]
