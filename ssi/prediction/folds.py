"""The splits that every form of predictor is cross-validated on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

_FOLDS = 5
_MOST_ROWS_FOR_ALL_FOLDS = 6_000
_SCORED_SHARE = 1 / 8
_SCORED_ROWS = (3_000, 30_000)


@dataclass(frozen=True)
class Fold:
    """Positions of the rows that a model learns from, and of those it is scored on.

    They are in random order with a group's rows side by side, so any leading part is a fair sample
    that splits at most one group. An imputer may also learn from the `unlabelled` rows.
    """

    train: np.ndarray
    scored: np.ndarray
    unlabelled: np.ndarray

    def without(self, flagged: np.ndarray) -> "Fold":
        train, scored = (rows[~flagged[rows]] for rows in (self.train, self.scored))
        return Fold(train, scored, self.unlabelled)

    def among(self, kept: np.ndarray) -> "Fold":
        """The same fold in a table of only the `kept` rows, which are labelled and in order."""
        return Fold(kept.searchsorted(self.train), kept.searchsorted(self.scored), kept[:0])


def make_folds(
    labelled: np.ndarray, distinct: np.ndarray, groups: np.ndarray, seed: Any
) -> list[Fold]:
    """Split the rows flagged as `labelled` and `distinct`, never within one of their `groups` (n,).

    A large table gets one fold.
    """
    order = check_random_state(seed).permutation(len(labelled))
    rows, unlabelled = order[(labelled & distinct)[order]], order[~labelled[order]]
    if len(rows) < 2:
        raise ValueError(f"y has a value for {len(rows)} sample(s), and at least 2 are needed.")
    labels, group = np.unique(groups[rows], return_inverse=True)
    if len(labels) < 2:
        raise ValueError("The rows that have a response are all in one group, and 2 are needed.")
    # Groups are ordered by their first row.
    turn = np.unique(group, return_index=True)[1].argsort().argsort()[group]
    rows, turn = rows[turn.argsort(kind="stable")], np.sort(turn)
    if len(rows) > _MOST_ROWS_FOR_ALL_FOLDS:
        wanted = min(np.clip(_SCORED_SHARE * len(rows), *_SCORED_ROWS), len(rows) / _FOLDS)
        is_scored = turn < max(turn[int(wanted)], 1)
        return [Fold(rows[~is_scored], rows[is_scored], unlabelled)]
    fold = turn % _FOLDS
    return [Fold(rows[fold != k], rows[fold == k], unlabelled) for k in np.unique(fold)]


def scored_rows(folds: list[Fold]) -> np.ndarray:
    return np.concatenate([fold.scored for fold in folds])
