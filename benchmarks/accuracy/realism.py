"""Two measures of draws: how near the truth they fall, and how much they look like it."""

from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.accuracy.cases import Case

_FOLDS = 3


def energy_score(case: Case, draws: list[pd.DataFrame]) -> float:
    """A row's mean distance from a draw to the truth, less half of that between two draws."""
    to_truth = np.mean([_distance(case, draw, case.truth) for draw in draws])
    between = np.mean([_distance(case, *pair) for pair in combinations(draws, 2)])
    return float(to_truth - between / 2)


def detector_auc(case: Case, draw: pd.DataFrame) -> float:
    """How well boosted trees tell completed rows from true ones: 0.5 if not at all, 1 if always."""
    receivers = case.hidden.any(axis=1).to_numpy()
    halves = [np.arange(len(draw)) % 2 == side for side in (0, 1)]
    # A row is shown either completed or true, and then the halves change places.
    aucs = []
    for half in halves:
        rows = case.truth.mask(case.hidden & half[:, None], draw).assign(response=case.y)
        aucs.append(roc_auc_score(half[receivers], _suspicion(rows[receivers], half[receivers])))
    return float(np.mean(aucs))


def _suspicion(rows: pd.DataFrame, is_drawn: np.ndarray) -> np.ndarray:
    """Each row's chance of being drawn, by LightGBM with its defaults, fitted on other rows."""
    import lightgbm

    fold, suspicion = np.arange(len(rows)) // 2 % _FOLDS, np.empty(len(rows))
    for held_out in (fold == number for number in range(_FOLDS)):
        taught = lightgbm.Dataset(rows[~held_out], is_drawn[~held_out])
        detector = lightgbm.train({"objective": "binary", "verbose": -1}, taught)
        suspicion[held_out] = detector.predict(rows[held_out])
    return suspicion


def _distance(case: Case, one: pd.DataFrame, other: pd.DataFrame) -> float:
    """The mean over rows, on their hidden cells. Numbers count in standard deviations."""
    squares = np.zeros(len(one))
    for name, cells in case.truth.items():
        if cells.dtype == "category":
            apart = one[name].astype(object) != other[name].astype(object)
        else:
            apart = (one[name] - other[name]) / (cells.std() or 1.0)
        squares += np.where(case.hidden[name], apart.astype(float) ** 2, 0.0)
    return float(np.sqrt(squares[case.hidden.any(axis=1)]).mean())
