"""The smooth part of the default predictor: lines, curves and a kernel in one ridge fit."""

from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import PoissonRegressor

from ssi.prediction.features import Features, Rows, View
from ssi.prediction.kernel import Kernel, learn_kernel
from ssi.prediction.ridge import fit_ridge
from ssi.storage import stored

_SEARCH_ROWS = 3000
_LANDMARKS = (250, 500)
_PRIOR_ROWS = 20
_MOST_WEIGHT = 20


@stored("prediction-smooth")
@dataclass(frozen=True)
class Smooth:
    kernel: Kernel
    slopes: np.ndarray
    offsets: np.ndarray

    def predict(self, view: View) -> np.ndarray:
        features = np.hstack([*_additive(view), self.kernel.similarities(view.position)])
        return features @ self.slopes + self.offsets


@dataclass(frozen=True)
class SmoothFit:
    """The `model`, its prediction of each row when `left_out` (n, k), and the rows' `weights`."""

    model: Smooth
    left_out: np.ndarray
    weights: np.ndarray


def fit_smooth(features: Features, rows: Rows, targets: np.ndarray) -> SmoothFit:
    """Fit `targets` (n, k), of about unit variance."""
    sample, sampled = features.view(rows.take(slice(_SEARCH_ROWS))), targets[:_SEARCH_ROWS]
    n_landmarks = int(np.clip(len(rows) // 25, *_LANDMARKS))
    kernel, rough = learn_kernel(sample.position, sampled, n_landmarks)
    whitener = kernel.whitener()
    weights = _precisions(features.known(rows), ((sampled - rough) ** 2).sum(axis=1))

    def groups_of(batch: slice) -> list[np.ndarray]:
        view = features.view(rows.take(batch))
        return [*_additive(view), kernel.similarities(view.position) @ whitener]

    ridge = fit_ridge(groups_of, targets, weights)
    additive, local = np.split(ridge.slopes, [-len(whitener)])
    model = Smooth(kernel, np.vstack([additive, whitener @ local]), ridge.offsets)
    return SmoothFit(model, ridge.left_out, weights)


def _additive(view: View) -> list[np.ndarray]:
    return [view.linear, view.known, view.waves]


def _precisions(known: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Weigh each row by how predictable its sources make it, from the first rows' squared `errors`.

    Otherwise the noise of the rows that few sources know drowns what the fuller rows show.
    """
    errors = np.minimum(errors, np.quantile(errors, 0.99))
    if not known.shape[1] or not errors.any():
        return np.ones(len(known))
    variance = PoissonRegressor(alpha=_PRIOR_ROWS / len(errors), solver="newton-cholesky")
    variance.fit(known[: len(errors)], errors / errors.mean())
    weights = 1 / np.clip(variance.predict(known), 1 / _MOST_WEIGHT, _MOST_WEIGHT)
    return weights / weights.mean()
