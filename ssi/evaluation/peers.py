"""The usual imputers, built from scikit-learn, as baselines to compare with."""

import warnings
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from ssi.base import BaseImputer
from ssi.data.table import ColumnExplanation, Table

_MAX_CHAINED_LEVELS = 32  # Chained equations cost one regression per level and round.
_MAX_FOREST_ROUNDS = 10


class Peer(BaseImputer):
    """A baseline imputer, with the same interface as ours.

    Subclasses see standardised numbers and category codes. A response given to `fit` or
    `fit_transform` is one more column, which new rows lack. So a peer that will only fill new rows
    does better when fitted without it.
    """

    use_response = True
    categorical = None

    def __init__(self, random_state: int = 0) -> None:
        self.random_state = random_state

    @abstractmethod
    def _learn(self, table: np.ndarray) -> np.ndarray:
        """Learn from `table` and return it completed."""

    @abstractmethod
    def _complete(self, table: np.ndarray) -> np.ndarray:
        """Return new rows completed."""

    def _fit(self, table: Table) -> None:
        self._fit_fill(table)

    def _fit_fill(self, table: Table) -> np.ndarray:
        values, self.n_levels_ = table.values, table.n_levels
        if table.response is not None:
            values = np.column_stack([values, table.response])
            self.n_levels_ = np.append(table.n_levels, table.response_levels)
        numbers, spread = self.n_levels_ == 0, np.nanstd(values, axis=0)
        self.centre_ = np.where(numbers, np.nanmean(values, axis=0), 0)
        self.scale_ = np.where(numbers & (spread > 0), spread, 1)
        return self._in_units(self._learn((values - self.centre_) / self.scale_))

    def _fill(self, table: Table) -> np.ndarray:
        values = np.full((len(table), len(self.centre_)), np.nan)
        values[:, : len(self.usable_)] = table.values
        return self._in_units(self._complete((values - self.centre_) / self.scale_))

    def _explain(self, table: Table, n_donors: int) -> Iterable[ColumnExplanation]:
        raise NotImplementedError("A peer does not explain its cells.")

    def _in_units(self, table: np.ndarray) -> np.ndarray:
        return (table * self.scale_ + self.centre_)[:, : len(self.usable_)]


class MeanPeer(Peer):
    """Fills a number with its mean, and a category with its commonest level."""

    def _learn(self, table: np.ndarray) -> np.ndarray:
        self.typical_ = _typical_row(table, self.n_levels_)
        return self._complete(table)

    def _complete(self, table: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(table), self.typical_, table)


class KNNPeer(Peer):
    """`KNNImputer` on one-hot categories, so that the neighbours vote for a level."""

    def __init__(self, n_neighbors: int = 20) -> None:
        self.n_neighbors = n_neighbors

    def _learn(self, table: np.ndarray) -> np.ndarray:
        self.coded_ = [np.arange(n) for n in self.n_levels_]
        self.imputer_ = KNNImputer(n_neighbors=self.n_neighbors).fit(_one_hot(table, self.coded_))
        return self._complete(table)

    def _complete(self, table: np.ndarray) -> np.ndarray:
        filled = self.imputer_.transform(_one_hot(table, self.coded_))
        return np.column_stack(
            [
                part.argmax(axis=1) if levels else part[:, 0]
                for part, levels in zip(
                    _by_column(filled, self.coded_), self.n_levels_, strict=True
                )
            ]
        )


class ChainedPeer(Peer):
    """`IterativeImputer`, held inside each column's observed range.

    The commonest level gets no indicator. A full set of indicators would predict one another
    exactly, and so never leave their starting values.
    """

    def _learn(self, table: np.ndarray) -> np.ndarray:
        self.ranked_ = [
            _by_frequency(column, n)[:_MAX_CHAINED_LEVELS] if n else np.arange(0)
            for column, n in zip(table.T, self.n_levels_, strict=True)
        ]
        self.coded_ = [levels[1:] if len(levels) > 1 else levels for levels in self.ranked_]
        encoded = _one_hot(table, self.coded_)
        low, high = np.nanmin(encoded, axis=0), np.nanmax(encoded, axis=0)
        self.imputer_ = IterativeImputer(
            **self._regressions(),
            min_value=low,
            max_value=np.maximum(high, low + 1e-9),
            random_state=self.random_state,
        )
        with warnings.catch_warnings():
            # Its default ten rounds seldom meet its tolerance.
            warnings.simplefilter("ignore", ConvergenceWarning)
            return self._decoded(self.imputer_.fit_transform(encoded))

    def _regressions(self) -> dict[str, Any]:
        """Return further settings for `IterativeImputer`."""
        return {}

    def _complete(self, table: np.ndarray) -> np.ndarray:
        return self._decoded(self.imputer_.transform(_one_hot(table, self.coded_)))

    def _decoded(self, filled: np.ndarray) -> np.ndarray:
        columns = []
        for part, levels in zip(_by_column(filled, self.coded_), self.ranked_, strict=True):
            shares = np.column_stack([1 - part.sum(axis=1), part])[:, : len(levels)]
            columns.append(levels[shares.argmax(axis=1)] if len(levels) else part[:, 0])
        return np.column_stack(columns)


class MissForestPeer(Peer):
    """missForest (Stekhoven and Bühlmann, 2012): a forest of 100 trees for each column in turn.

    It stops when a round changes the table more than the last did, and keeps the round before.
    """

    def _learn(self, table: np.ndarray) -> np.ndarray:
        self.typical_ = _typical_row(table, self.n_levels_)
        gaps = np.isnan(table)
        filled = np.where(gaps, self.typical_, table)
        order = [int(j) for j in np.argsort(gaps.sum(axis=0), kind="stable") if gaps[:, j].any()]
        self.forests_: dict[int, RandomForestClassifier | RandomForestRegressor] = {}
        self.rounds_, last_change = 0, np.full(2, np.inf)
        while self.rounds_ < _MAX_FOREST_ROUNDS and table.shape[1] > 1:
            forests, update = {}, filled.copy()
            for j in order:
                others = np.delete(update, j, axis=1)
                forests[j] = self._forest(j).fit(others[~gaps[:, j]], update[~gaps[:, j], j])
                update[gaps[:, j], j] = forests[j].predict(others[gaps[:, j]])
            change = self._change(filled, update)
            if (change >= last_change).all():
                break
            filled, last_change, self.forests_ = update, change, forests
            self.rounds_ += 1
        self.filled_ = filled
        return filled

    def _complete(self, table: np.ndarray) -> np.ndarray:
        gaps = np.isnan(table)
        filled = np.where(gaps, self.typical_, table)
        forests = {j: forest for j, forest in self.forests_.items() if gaps[:, j].any()}
        # Columns that had no gaps in the fit, and so have no forest yet.
        for j in np.flatnonzero(gaps.any(axis=0)).tolist():
            if j not in forests and table.shape[1] > 1:
                others = np.delete(self.filled_, j, axis=1)
                forests[j] = self._forest(j).fit(others, self.filled_[:, j])
        for _ in range(self.rounds_):
            for j, forest in forests.items():
                filled[gaps[:, j], j] = forest.predict(np.delete(filled[gaps[:, j]], j, axis=1))
        return filled

    def _forest(self, column: int) -> RandomForestClassifier | RandomForestRegressor:
        if self.n_levels_[column]:
            return RandomForestClassifier(random_state=self.random_state)
        return RandomForestRegressor(
            max_features="sqrt", min_samples_leaf=5, random_state=self.random_state
        )

    def _change(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Return the numbers' squared change, and the count of category cells that changed."""
        step, numbers = after - before, self.n_levels_ == 0
        return np.array([np.sum(step[:, numbers] ** 2), np.count_nonzero(step[:, ~numbers])])


def peers(random_state: int = 0) -> dict[str, Peer]:
    """Return each peer, unfitted, under the name that tables and reports give it."""
    return {
        "mean": MeanPeer(),
        "knn_5": KNNPeer(5),
        "knn_20": KNNPeer(20),
        "chained": ChainedPeer(random_state),
        "missforest": MissForestPeer(random_state),
    }


def _by_frequency(codes: np.ndarray, n_levels: int) -> np.ndarray:
    counts = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=n_levels)
    return np.argsort(-counts, kind="stable")


def _typical_row(table: np.ndarray, n_levels: np.ndarray) -> np.ndarray:
    pairs = zip(table.T, n_levels, strict=True)
    return np.array([_by_frequency(column, n)[0] if n else 0.0 for column, n in pairs], float)


def _one_hot(table: np.ndarray, coded: list[np.ndarray]) -> np.ndarray:
    """Return an indicator for each of a column's `coded` levels. A column with none is a number."""
    return np.column_stack(
        [
            np.where(np.isnan(column)[:, None], np.nan, column[:, None] == levels)
            if len(levels)
            else column
            for column, levels in zip(table.T, coded, strict=True)
        ]
    )


def _by_column(encoded: np.ndarray, coded: list[np.ndarray]) -> list[np.ndarray]:
    return np.split(encoded, np.cumsum([max(len(levels), 1) for levels in coded])[:-1], axis=1)
