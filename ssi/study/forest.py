"""missForest for many small tables."""

from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ssi.evaluation.peers import MissForestPeer


class SmallForestPeer(MissForestPeer):
    """The same forests, bagged by hand.

    On a few hundred rows scikit-learn's forest spends most of its time in cloning, seeding and
    checking its trees, and this peer is most of the study's cost.
    """

    def _forest(self, column: int) -> Any:
        return BaggedTrees(super()._forest(column))


class BaggedTrees:
    """Trees with the settings of an unfitted scikit-learn `forest`."""

    def __init__(self, forest: Any) -> None:
        self._forest = forest
        self._votes = is_classifier(forest)

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        tree = DecisionTreeClassifier if self._votes else DecisionTreeRegressor
        random = np.random.RandomState(self._forest.random_state)
        settings = {name: getattr(self._forest, name) for name in self._forest.estimator_params}
        settings["random_state"] = random
        X, n = X.astype(np.float32), len(X)
        with config_context(skip_parameter_validation=True, assume_finite=True):
            self._trees = [
                tree(**settings).fit(X, y, np.bincount(rows, minlength=n), check_input=False)
                for rows in random.randint(n, size=(self._forest.n_estimators, n))
            ]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        X = np.ascontiguousarray(X, dtype=np.float32)
        means = np.mean([tree.tree_.predict(X) for tree in self._trees], axis=0)
        return self._trees[0].classes_[means.argmax(axis=1)] if self._votes else means[:, 0]
