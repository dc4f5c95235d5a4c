"""missForest for many small tables."""

from typing import Any, Self

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier

from ssi.evaluation.peers import MissForestPeer


class SmallForestPeer(MissForestPeer):
    """The same forests, bagged by hand.

    On a few hundred rows scikit-learn's forest spends most of its time in cloning, seeding and
    checking its trees, and this peer is most of the study's cost.
    """

    def _forest(self, column: int) -> Any:
        return BaggedTrees(super()._forest(column))


class BaggedTrees:
    """scikit-learn's trees, with the settings of an unfitted `forest`."""

    def __init__(self, forest: Any) -> None:
        self._forest = forest
        self._classes: np.ndarray | None = None

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        forest, X = self._forest, np.asarray(X, np.float32)
        if is_classifier(forest):
            self._classes, y = np.unique(y, return_inverse=True)
        random = np.random.RandomState(forest.random_state)
        settings = {name: getattr(forest, name) for name in forest.estimator_params}
        settings["random_state"] = random
        bags = random.randint(len(X), size=(forest.n_estimators, len(X)))
        with config_context(assume_finite=True, skip_parameter_validation=True):
            self._trees = [
                type(forest.estimator)(**settings).fit(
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
