"""The smooth part of the default predictor: lines, curves and a kernel in one ridge fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import PoissonRegressor

from ssi.prediction.features import Features, Rows, View
from ssi.prediction.kernel import Kernel, learn_kernel
from ssi.prediction.ridge import fit_ridge
from ssi.storage import stored

_SURVEY_ROWS = 3000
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


def survey(features: Features, rows: Rows, targets: np.ndarray) -> tuple[Kernel, np.ndarray]:
    """Learn a kernel for `targets` (n, k) from a sample of the rows, and a weight for each row."""
    sample, sampled = features.view(rows.take(slice(_SURVEY_ROWS))), targets[:_SURVEY_ROWS]
    n_landmarks = int(np.clip(len(rows) // 25, *_LANDMARKS))
    kernel, rough = learn_kernel(sample.position, sampled, n_landmarks)
    return kernel, _precisions(features.known(rows), ((sampled - rough) ** 2).sum(axis=1))


def fit_smooth(
    features: Features, kernel: Kernel, rows: Rows, targets: np.ndarray, weights: np.ndarray
) -> tuple[Smooth, np.ndarray]:
    """Return a model of `targets` (n, k), and its prediction of each row when left out."""
    whitener = kernel.whitener()

    def groups_of(batch: slice) -> list[np.ndarray]:
        view = features.view(rows.take(batch))
        return [*_additive(view), kernel.similarities(view.position) @ whitener]

    ridge = fit_ridge(groups_of, targets, weights / weights.mean())
    additive, local = np.split(ridge.slopes, [-len(whitener)])
    return Smooth(kernel, np.vstack([additive, whitener @ local]), ridge.offsets), ridge.left_out


def side_by_side(models: Sequence[Smooth]) -> Smooth:
    """One model with the outputs of all `models`, which share a kernel."""
    slopes, offsets = np.hstack([m.slopes for m in models]), np.hstack([m.offsets for m in models])
    return Smooth(models[0].kernel, slopes, offsets)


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
