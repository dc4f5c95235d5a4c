"""The smooth part of the default predictor: lines, curves and a kernel in one ridge fit."""

from dataclasses import dataclass

import numpy as np

from ssi.prediction.features import Features, Rows, View
from ssi.prediction.kernel import SEARCH_ROWS, Kernel, learn_kernel
from ssi.prediction.ridge import fit_ridge
from ssi.storage import stored

_LANDMARKS = 200
_MOST_LANDMARKS = 500


@stored("prediction-smooth")
@dataclass(frozen=True)
class Smooth:
    kernel: Kernel
    slopes: np.ndarray
    offsets: np.ndarray

    def predict(self, view: View) -> np.ndarray:
        features = np.hstack([*_additive(view), self.kernel.similarities(view.position)])
        return features @ self.slopes + self.offsets


def fit_smooth(features: Features, rows: Rows, targets: np.ndarray) -> tuple[Smooth, np.ndarray]:
    """Return the model of `targets` (n, k), and its prediction of each row when left out."""
    sample = slice(SEARCH_ROWS)
    n_landmarks = int(np.clip(len(rows) // 25, _LANDMARKS, _MOST_LANDMARKS))
    kernel = learn_kernel(features.view(rows.take(sample)).position, targets[sample], n_landmarks)
    whitener = kernel.whitener()

    def groups_of(batch: slice) -> list[np.ndarray]:
        view = features.view(rows.take(batch))
        return [*_additive(view), kernel.similarities(view.position) @ whitener]

    ridge = fit_ridge(groups_of, targets, np.ones(len(rows)))
    additive, local = np.split(ridge.slopes, [-len(whitener)])
    return Smooth(kernel, np.vstack([additive, whitener @ local]), ridge.offsets), ridge.left_out


def _additive(view: View) -> list[np.ndarray]:
    return [view.linear, view.known, view.waves]
