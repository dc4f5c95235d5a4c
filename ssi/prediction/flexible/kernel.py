"""A Matérn kernel around a few landmark rows, with a learned scale for each direction."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from ssi.numerics.exponential import floored_exp
from ssi.prediction.flexible.ridge import fit_ridge
from ssi.storage import stored

_LENGTH = 1.0  # in units of the rows' root mean square distance from their centre
_ROUNDS = 2
_SEARCH_LANDMARKS = 150
_DAMPING = 0.75


@stored("prediction-kernel")
@dataclass(frozen=True)
class MaternKernel:
    """`landmarks` (m, d) are positions already multiplied by `scales` (d,)."""

    scales: np.ndarray
    landmarks: np.ndarray

    def distances(self, position: np.ndarray) -> np.ndarray:
        return _distances(position * self.scales, self.landmarks)

    def similarities(self, position: np.ndarray) -> np.ndarray:
        return _matern(self.distances(position))

    def effects(self, position: np.ndarray, others: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Split `similarities @ heights`, less its mean at `others`, among the directions (n, d).

        A squared distance is a sum over directions, so each gets its part of the change in it.
        """
        points, distances = position * self.scales, self.distances(position)
        similarities, squares, effects = _matern(distances), distances**2, np.zeros(points.shape)
        for other, apart in zip(others * self.scales, self.distances(others), strict=True):
            # The slope between two distances tends to the derivative as they meet.
            change = squares - apart**2
            slopes = np.tile(-np.exp(-apart) / 2, (len(points), 1))
            np.divide(
                similarities - _matern(apart), change, out=slopes, where=np.abs(change) > 1e-7
            )
            pull = (slopes @ heights)[:, None] * (points + other)
            effects += (points - other) * (pull - slopes @ (2 * heights[:, None] * self.landmarks))
        return effects / len(others)

    def whitener(self) -> np.ndarray:
        """A ridge penalty on `similarities @ whitener` is the kernel's own norm (Nyström)."""
        among = _matern(_distances(self.landmarks, self.landmarks))
        factor = cholesky(among + 1e-5 * np.eye(len(among)), lower=True)
        return dtrtri(factor, lower=True)[0].T


def learn_kernel(
    position: np.ndarray, targets: np.ndarray, n_landmarks: int
) -> tuple[MaternKernel, np.ndarray]:
    """Fit, stretch each direction by how steep the fit is along it, and repeat.

    Also return the last fit's prediction of each row when left out.
    """
    scales = np.ones(position.shape[1])
    for _ in range(_ROUNDS):
        kernel = _kernel(position, scales, _SEARCH_LANDMARKS)
        steepness, left_out = _steepness(kernel, position, targets)
        scales = steepness**_DAMPING
    return _kernel(position, scales, n_landmarks), left_out


def _kernel(position: np.ndarray, scales: np.ndarray, n_landmarks: int) -> MaternKernel:
    spread = np.sqrt(position.var(axis=0) @ scales**2)
    scales = scales / (_LENGTH * spread) if spread > 1e-12 else np.zeros_like(scales)
    return MaternKernel(scales, position[:n_landmarks] * scales)


def _steepness(
    kernel: MaternKernel, position: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A kernel ridge fit's root mean square gradient by direction, and its left-out predictions."""
    distances, whitener = kernel.distances(position), kernel.whitener()
    decay, squares = floored_exp(-distances), np.zeros(position.shape[1])
    features = ((1 + distances) * decay) @ whitener
    ridge = fit_ridge(lambda rows: [features[rows]], targets, np.ones(len(targets)))
    for heights in (whitener @ ridge.slopes).T:
        towards = decay @ (heights[:, None] * kernel.landmarks)
        gradient = towards - (decay @ heights)[:, None] * position * kernel.scales
        squares += (gradient**2).mean(axis=0)
    return np.sqrt(squares) * kernel.scales, ridge.left_out


def _distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    squares = rows @ (-2 * others.T)
    squares += (rows**2).sum(axis=1)[:, None]
    squares += (others**2).sum(axis=1)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _matern(distances: np.ndarray) -> np.ndarray:
    similarities = floored_exp(-distances)
    similarities *= 1 + distances
    return similarities
