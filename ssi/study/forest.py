"""missForest for many small tables."""

from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ssi.evaluation.peers import MissForestPeer


class SmallForestPeer(MissForestPeer):
    """missForest with `BaggedTrees` in place of scikit-learn's forests.

    On a few hundred rows scikit-learn's forest spends most of its time in cloning, seeding and
    checking its trees, and this peer is most of the study's cost.
    """

    def _forest(self, column: int) -> Any:
        return BaggedTrees(super()._forest(column))


class BaggedTrees:
    """A random forest of scikit-learn's trees, with the settings of an unfitted `forest`."""

    def __init__(self, forest: Any) -> None:
        self._forest = forest
        self._classes: np.ndarray | None = None

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        forest, X = self._forest, np.asarray(X, np.float32)
        tree_class = DecisionTreeRegressor
        if is_classifier(forest):
            tree_class = DecisionTreeClassifier
            self._classes, y = np.unique(y, return_inverse=True)
        random = np.random.RandomState(forest.random_state)
        shared = forest.get_params().keys() & tree_class().get_params()
        settings = {name: getattr(forest, name) for name in shared} | {"random_state": random}
        bags = random.randint(len(X), size=(forest.n_estimators, len(X)))
        with config_context(assume_finite=True, skip_parameter_validation=True):
            self._trees = [
                tree_class(**settings).fit(
                    X, y, np.bincount(bag, minlength=len(X)), check_input=False
                )
                for bag in bags
            ]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        X = np.ascontiguousarray(X, dtype=np.float32)
        if self._classes is None:
            return np.mean([tree.predict(X, check_input=False) for tree in self._trees], axis=0)
        votes = sum(tree.predict_proba(X, check_input=False) for tree in self._trees)
        return self._classes[np.argmax(votes, axis=1)]
