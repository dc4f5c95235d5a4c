"""Drop rows from those that the default predictor's kernel measures distances to."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ssi.prediction.features import PredictorRows
from ssi.prediction.flexible.ensemble import Ensemble
from ssi.prediction.flexible.format_1 import Format1Member
from ssi.prediction.flexible.smooth import SmoothModel

_SAME = 1e-6
_JITTER = 1e-8

_Model = TypeVar("_Model", SmoothModel, Format1Member)


def without_landmarks(
    model: Ensemble | list[Format1Member], rows: PredictorRows
) -> Ensemble | list[Format1Member]:
    if isinstance(model, list):
        return [_without(member, rows) for member in model]
    return replace(model, smooths=[_without(smooth, rows) for smooth in model.smooths])


def _without(model: _Model, rows: PredictorRows) -> _Model:
    """The other landmarks take over the heights, so that the surface moves as little as it can."""
    smooth, kernel = model.smooth, model.smooth.kernel
    gone = _theirs(model, rows)
    if not gone.any():
        return model
    among = replace(kernel, scales=np.ones_like(kernel.scales)).similarities(kernel.landmarks)
    gram = among[np.ix_(~gone, ~gone)] + _JITTER * np.eye(int((~gone).sum()))
    additive, heights = np.split(smooth.slopes, [len(smooth.slopes) - len(gone)])
    moved = np.linalg.solve(gram, among[np.ix_(~gone, gone)] @ heights[gone])
    slopes = np.concatenate([additive, heights[~gone] + moved])
    kept = replace(kernel, landmarks=kernel.landmarks[~gone])
    return replace(model, smooth=replace(smooth, kernel=kept, slopes=slopes))


def _theirs(model: SmoothModel | Format1Member, rows: PredictorRows) -> np.ndarray:
    """A landmark keeps no position, so it is known by a row's observed values.

    The imputed ones only choose among equals: they move whenever a donor is forgotten.
    """
    features, kernel = model.features, model.smooth.kernel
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
