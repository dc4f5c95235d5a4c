"""Boosted trees: grown by scikit-learn, kept as plain arrays."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from ssi.storage import stored

_FEWEST_ROWS = 100
_LARGE_ROWS = 8_000
_ROWS_A_LEAF = 110


@stored("prediction-trees")
@dataclass(frozen=True)
class Trees:
    """The nodes of all trees end to end. A leaf is its own child, on both sides."""

    roots: np.ndarray
    term: np.ndarray
    threshold: np.ndarray
    gap_goes_right: np.ndarray
    children: np.ndarray  # (nodes, 2): left and right
    value: np.ndarray
    depth: int

    def predict(self, terms: np.ndarray) -> np.ndarray:
        """Return the sum of the trees for `terms` (n, t), which may have gaps."""
        nodes = np.tile(self.roots, (len(terms), 1))
        starts = np.arange(len(terms))[:, None] * terms.shape[1]
        for _ in range(self.depth):
            cells = terms.take(starts + self.term[nodes])
            right = (cells > self.threshold[nodes]) | (np.isnan(cells) & self.gap_goes_right[nodes])
            nodes = self.children.take(2 * nodes + right)
        return self.value[nodes].sum(axis=1)


def fit_trees(terms: np.ndarray, target: np.ndarray, weights: np.ndarray) -> Trees | None:
    """Fit what a smooth model has left of a `target`. None when the rows are too few."""
    n_rows = len(target)
    if n_rows < _FEWEST_ROWS:
        return None
    # On a small table, rows set aside are too noisy a guide to when to stop. A fixed number of
    # trees at half strength does better.
    large = n_rows >= _LARGE_ROWS
    booster = HistGradientBoostingRegressor(
        max_iter=200 if large else 30,
        max_leaf_nodes=int(np.clip(n_rows // _ROWS_A_LEAF, 2, 31 if large else 12)),
        max_depth=8,
        min_samples_leaf=20 if large else 8,
        l2_regularization=10 * weights.mean(),
        max_features=0.4,
        early_stopping=large,
        random_state=0,
    )
    # scikit-learn cannot bin a term that has no value at all.
    booster.fit(np.where(np.isnan(terms).all(axis=0), 0, terms), target, sample_weight=weights)
    trees = export(booster)
    return trees if large else replace(trees, value=trees.value / 2)


def export(booster: HistGradientBoostingRegressor) -> Trees:
    """Copy the trees. scikit-learn has no public view of them, so a test holds this."""
    trees = [tree.nodes for (tree,) in booster._predictors]
    sizes = [len(tree) for tree in trees]
    roots, nodes = np.cumsum([0, *sizes[:-1]]), np.concatenate(trees)
    children = np.column_stack([nodes["left"], nodes["right"]]) + np.repeat(roots, sizes)[:, None]
    leaves = np.flatnonzero(nodes["is_leaf"])
    children[leaves] = leaves[:, None]
    return Trees(
        roots=roots,
        term=nodes["feature_idx"].copy(),
        threshold=nodes["num_threshold"].copy(),
        gap_goes_right=nodes["missing_go_to_left"] == 0,
        children=children,
        value=nodes["value"] + booster._baseline_prediction.item() / len(trees),
        depth=int(nodes["depth"].max()),
    )
