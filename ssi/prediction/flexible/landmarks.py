"""Drop rows from a kernel's landmarks, the fitted rows that it measures distances to."""

from dataclasses import replace

import numpy as np

from ssi.prediction.features import Features, PredictorRows
from ssi.prediction.flexible.kernel import MaternKernel
from ssi.prediction.flexible.smooth import Smooth

_SAME = 1e-6
_JITTER = 1e-8


def without_landmarks(smooth: Smooth, features: Features, rows: PredictorRows) -> Smooth:
    """Return `smooth` without the landmarks that are among `rows`.

    The other landmarks take over their heights, so that the surface moves as little as it can.
    """
    kernel = smooth.kernel
    gone = _landmarks_of(rows, features, kernel)
    if not gone.any():
        return smooth
    among = replace(kernel, scales=np.ones_like(kernel.scales)).similarities(kernel.landmarks)
    gram = among[np.ix_(~gone, ~gone)] + _JITTER * np.eye(int((~gone).sum()))
    additive, heights = np.split(smooth.slopes, [len(smooth.slopes) - len(gone)])
    moved = np.linalg.solve(gram, among[np.ix_(~gone, gone)] @ heights[gone])
    slopes = np.concatenate([additive, heights[~gone] + moved])
    kept = replace(kernel, landmarks=kernel.landmarks[~gone])
    return replace(smooth, kernel=kept, slopes=slopes)


def _landmarks_of(rows: PredictorRows, features: Features, kernel: MaternKernel) -> np.ndarray:
    """Flag the landmarks that are `rows`. They store no row number, so observed values are matched.

    Imputed values only break ties, since they move whenever a donor is forgotten.
    """
    points = features.view(rows).position * kernel.scales
    is_observed = np.ones(points.shape, dtype=bool)
    is_observed[:, : len(features.terms.column)] = ~np.isnan(
        rows.observed[:, features.terms.column]
    )
    gone = np.zeros(len(kernel.landmarks), dtype=bool)
    for point, observed in zip(points, is_observed, strict=True):
        apart = np.abs(kernel.landmarks - point)
        equals = np.flatnonzero((apart[:, observed] < _SAME).all(axis=1) & ~gone)
        if len(equals):
            gone[equals[apart[equals].sum(axis=1).argmin()]] = True
    return gone
