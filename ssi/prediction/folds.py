"""The splits that both forms of predictor are cross-validated on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

_FOLDS = 5
_MOST_ROWS_FOR_ALL_FOLDS = 15_000
_MOST_SCORED_ROWS = 30_000
_MOST_ROWS = 120_000
_MOST_CELLS = 10_000_000


@dataclass(frozen=True)
class Fold:
    """Positions of the rows that a model learns from, and of those it is scored on.

    They are in random order, so any leading part is a fair sample. An imputer may also learn from
    the `unlabelled` rows.
    """

    train: np.ndarray
    scored: np.ndarray
    unlabelled: np.ndarray


def make_folds(labelled: np.ndarray, n_columns: int, seed: Any) -> list[Fold]:
    """Split the rows flagged as `labelled`. A large table gets one fold, of bounded size."""
    order = check_random_state(seed).permutation(len(labelled))
    rows, unlabelled = order[labelled[order]], order[~labelled[order]]
    if len(rows) < 2:
        raise ValueError(f"y has a value for {len(rows)} sample(s), and at least 2 are needed.")
    most = min(_MOST_ROWS, _MOST_CELLS // n_columns)
    if len(rows) > _MOST_ROWS_FOR_ALL_FOLDS:
        n_scored = min(len(rows) // _FOLDS, _MOST_SCORED_ROWS)
        train = rows[n_scored:][:most]
        return [Fold(train, rows[:n_scored], unlabelled[: most - len(train)])]
    fold = np.arange(len(rows)) % _FOLDS
    unlabelled = unlabelled[: max(_MOST_ROWS_FOR_ALL_FOLDS - len(rows), 0)]
    return [Fold(rows[fold != k], rows[fold == k], unlabelled) for k in np.unique(fold)]
