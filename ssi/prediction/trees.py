"""Boosted trees: grown by scikit-learn, kept as plain arrays."""

from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from ssi.storage import stored

_FEWEST_ROWS = 100
_CHECKED_SHARE = 0.2
_LARGE_ROWS = 12_000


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
    """Boost until rows set aside stop gaining. None when there are too few rows to tell."""
    if len(target) < _FEWEST_ROWS or not terms.shape[1]:
        return None
    large = len(target) >= _LARGE_ROWS
    booster = HistGradientBoostingRegressor(
        learning_rate=0.1,
        max_iter=200 if large else 100,
        max_leaf_nodes=31 if large else 8,
        max_depth=8,
        min_samples_leaf=15,
        l2_regularization=10,
        max_features=0.4,
        max_bins=255 if large else 63,
        early_stopping=True,
        validation_fraction=_CHECKED_SHARE,
        n_iter_no_change=8,
        random_state=0,
    )
    # scikit-learn cannot bin a term that has no value at all.
    terms = np.where(np.isnan(terms).all(axis=0), 0, terms)
    booster.fit(terms, target, sample_weight=None if np.ptp(weights) == 0 else weights)
    return export(booster, max(int(np.argmax(booster.validation_score_)), 1))


def export(booster: HistGradientBoostingRegressor, n_trees: int) -> Trees:
    """Copy the first `n_trees`. scikit-learn has no public view of them, so a test holds this."""
    trees = [tree.nodes for (tree,) in booster._predictors[:n_trees]]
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
