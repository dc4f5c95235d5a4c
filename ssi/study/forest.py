"""missForest for many small tables."""

import math
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.tree._criterion import MSE, Gini
from sklearn.tree._splitter import BestSplitter
from sklearn.tree._tree import DepthFirstTreeBuilder, Tree

from ssi.evaluation.peers import MissForestPeer


class SmallForestPeer(MissForestPeer):
    """The same forests, bagged by hand.

    On a few hundred rows scikit-learn's forest spends most of its time in cloning, seeding and
    checking its trees, and this peer is most of the study's cost.
    """

    def _forest(self, column: int) -> Any:
        return BaggedTrees(super()._forest(column))


class BaggedTrees:
    """Trees with the settings of an unfitted scikit-learn `forest`, grown by its own builder.

    That builder is not public, so a test holds these trees equal to the public ones.
    """

    def __init__(self, forest: Any) -> None:
        self._forest = forest
        self._classes: np.ndarray | None = None

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        if is_classifier(self._forest):
            self._classes, y = np.unique(y, return_inverse=True)
        X, y = np.asarray(X, np.float32), np.array(y, np.float64)[:, None]
        random = np.random.RandomState(self._forest.random_state)
        bags = random.randint(len(X), size=(self._forest.n_estimators, len(X)))
        self._trees = [self._grow(X, y, np.bincount(it, minlength=len(X)), random) for it in bags]
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        X = np.ascontiguousarray(X, dtype=np.float32)
        means = np.mean([tree.predict(X) for tree in self._trees], axis=0)
        return means[:, 0] if self._classes is None else self._classes[means.argmax(axis=1)]

    def _grow(self, X: np.ndarray, y: np.ndarray, counts: np.ndarray, random: Any) -> Tree:
        n_classes = np.array([1 if self._classes is None else len(self._classes)], np.intp)
        criterion = MSE(1, len(X)) if self._classes is None else Gini(1, n_classes)
        leaf, tried = self._forest.min_samples_leaf, math.isqrt(X.shape[1])
        splitter = BestSplitter(criterion, tried, leaf, 0.0, random, None)
        tree = Tree(X.shape[1], n_classes, 1)
        builder = DepthFirstTreeBuilder(splitter, 2 * leaf, leaf, 0.0, len(X), 0.0)
        builder.build(tree, X, y, counts.astype(np.float64), None)
        return tree
