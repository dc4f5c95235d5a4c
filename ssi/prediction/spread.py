"""How large an error to expect of a row, judged by its cells and its prediction."""

from dataclasses import dataclass

import numpy as np

from ssi.boosting import Booster, Growth, fit_booster
from ssi.storage import stored

_FEWEST_ROWS = 150
_FOLDS = 3
_GROWTH = Growth(leaves=4, rate=0.15, rounds=150, fewest_rows=30)
_LEAST_ROOT = 0.25  # of the mean root


@stored("prediction-spread")
@dataclass(frozen=True)
class ErrorScale:
    """`boosters` predict the root of an error's size, which a few large errors cannot dominate."""

    boosters: list[Booster]

    def units(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Return each row's expected error (n,), about 1 for a usual row."""
        inputs = np.column_stack([values, predicted])
        return _units(np.mean([booster.scores(inputs) for booster in self.boosters], axis=0))


def fit_spread(
    values: np.ndarray,
    n_levels: np.ndarray,
    predicted: np.ndarray,
    errors: np.ndarray,
    weights: np.ndarray,
) -> tuple[ErrorScale | None, np.ndarray]:
    """Fit the scale, unless rows are few. Also return each row's out-of-fold expected error."""
    roots = np.sqrt(np.abs(errors))
    if len(errors) < _FEWEST_ROWS or not roots.any():
        return None, np.ones(len(errors))
    inputs, roots = np.column_stack([values, predicted]), roots / np.average(roots, weights=weights)
    boosters, units = [], np.empty(len(errors))
    for fold in range(_FOLDS):
        held_out = np.arange(len(errors)) * _FOLDS // len(errors) == fold
        booster = fit_booster(
            inputs,
            np.append(n_levels, 0),
            roots,
            growth=_GROWTH,
            held_out=held_out,
            weights=weights,
        )
        units[held_out] = _units(booster.scores(inputs[held_out]))
        boosters.append(booster)
    return ErrorScale(boosters), units


def _units(roots: np.ndarray) -> np.ndarray:
    return np.maximum(roots[:, 0], _LEAST_ROOT) ** 2
