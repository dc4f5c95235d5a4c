"""One chain of multiple imputation."""

from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.base import BaseEstimator
from sklearn.linear_model import BayesianRidge

from ssi.evaluation.peers import ChainedPeer


class DrawnPeer(ChainedPeer):
    """Chained equations that draw each gap from its posterior, within the observed range.

    `sample_posterior=True` draws the same way, but spends much of its time on setting up SciPy's
    distributions.
    """

    def _regressions(self) -> dict[str, Any]:
        return {"estimator": _DrawingRidge(np.random.default_rng(self.random_state)), "tol": 0.0}


class _DrawingRidge(BaseEstimator):
    def __init__(self, random: np.random.Generator) -> None:
        self.random = random

    def __sklearn_clone__(self) -> "_DrawingRidge":
        # Each column and round fits a clone. A copy of the generator would repeat its draws.
        return _DrawingRidge(self.random)

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.ridge_ = BayesianRidge().fit(X, y)
        self.range_ = np.array([[y.min()], [y.max()]])
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        mean, deviation = self.ridge_.predict(X, return_std=True)
        share = self.random.uniform(*ndtr((self.range_ - mean) / deviation))
        return mean + deviation * ndtri(np.clip(share, 1e-12, 1 - 1e-12))
