"""Fitted trees as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssi.boosting.bins import N_BINS, Bins
from ssi.boosting.losses import probabilities
from ssi.boosting.shapley import add_effects, shapley_weights
from ssi.boosting.trees import add_trees
from ssi.numerics.threads import spans
from ssi.storage import stored

_BATCH_ROWS = 4096
_MOST_WALKS = 30  # in a smaller forest, each tree is compared with several references


@stored("boosting.forest")
@dataclass(frozen=True)
class Forest:
    """Concatenated trees, in the layout of `ssi.boosting.trees`.

    `roots` (trees + 1,) gives the node at which each tree starts, and then the end of the last.
    """

    roots: np.ndarray
    column: np.ndarray
    right: np.ndarray
    child: np.ndarray
    values: np.ndarray  # (nodes, k)

    @classmethod
    def blank(cls, n_nodes: int, width: int) -> Self:
        """Return an empty tree with room for `n_nodes`."""
        column, child = np.zeros((2, n_nodes), dtype=np.int32)
        right = np.zeros((n_nodes, N_BINS // 8), dtype=np.uint8)
        return cls(np.array([0, n_nodes]), column, right, child, np.zeros((n_nodes, width)))

    @classmethod
    def joined(cls, trees: Sequence[Self]) -> Self:
        roots = np.cumsum([0, *(len(tree.child) for tree in trees)])
        parts = zip(*((t.column, t.right, t.child, t.values) for t in trees), strict=True)
        return cls(roots, *map(np.concatenate, parts))

    def add_to(self, scores: np.ndarray, binned: np.ndarray) -> None:
        for rows in spans(len(binned), _BATCH_ROWS):
            arrays = self.roots, self.column, self.right, self.child, self.values
            add_trees(binned[rows], *arrays, scores[rows])


@stored("boosting.booster")
@dataclass(frozen=True)
class Booster:
    """Boosted trees. The first in the `forest` is a single leaf, with the initial scores."""

    bins: Bins
    forest: Forest
    n_classes: int

    @property
    def rounds(self) -> int:
        return len(self.forest.roots) - 2

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Return the trees' sum (n, k), without any `start` that they were fitted from.

        Two classes have one score, the log odds of the second. More have a score each.
        """
        scores = np.zeros((len(values), self.forest.values.shape[1]))
        self.forest.add_to(scores, self.bins.encode(values))
        return scores

    def predict(self, values: np.ndarray) -> np.ndarray:
        """Return the targets (n, k), or the classes' probabilities (n, classes)."""
        return probabilities(self.scores(values)) if self.n_classes else self.scores(values)

    def scaled(self, factor: float) -> Self:
        return replace(self, forest=replace(self.forest, values=factor * self.forest.values))

    def effects(
        self, values: np.ndarray, references: np.ndarray, direction: np.ndarray
    ) -> np.ndarray:
        """Return the columns' Shapley values (n, p) for `scores @ direction`, given `references`.

        Only the smallest forests compare every tree with every reference. Successive trees are
        alike, so in others they take the references in turn. Exact values average to 0 over the
        references, and subtracting that average removes most of the error.
        """
        forest, binned = self.forest, self.bins.encode(np.vstack([values, references]))
        n_trees, effects = len(forest.roots) - 1, np.zeros(binned.shape)
        repeats = min(max(_MOST_WALKS // n_trees, 1), len(references))
        outputs = forest.values @ direction / repeats
        shapley = shapley_weights(min(values.shape[1], np.diff(forest.roots).max()))
        for walk in range(n_trees * repeats):
            nodes = slice(*forest.roots[walk // repeats :][:2])
            tree = forest.column[nodes], forest.right[nodes], forest.child[nodes], outputs[nodes]
            add_effects(
                binned, binned[len(values) + walk % len(references)], *tree, shapley, effects
            )
        return effects[: len(values)] - effects[len(values) :].mean(axis=0)
