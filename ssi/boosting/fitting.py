"""Gradient boosting: grow trees one after another, each on the residuals of the earlier ones."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssi.boosting.bins import Binned, Bins
from ssi.boosting.booster import Booster, Forest
from ssi.boosting.losses import LogLoss, SquaredError, indicators
from ssi.boosting.trees import SplitSearch, grow, node_values

_MOST_OUTPUTS = 8  # beyond these, splits are chosen on this many random projections of the outputs
_PATIENCE = 1.5  # divided by the rate: the fewest rounds without a gain before boosting stops


@dataclass(frozen=True)
class Growth:
    """The settings by which trees are grown.

    leaves : the most leaves in a tree
    rate : the learning rate
    rounds : the number of trees, or its upper limit when rows are held out
    fewest_rows : the fewest rows in a leaf
    prior_rows : how strongly a node's value is shrunk to its parent's, as a number of rows
    column_share : the share of the columns that is drawn for each tree
    patience : early stopping waits at least this share of the rounds so far for another gain
    """

    leaves: int = 31
    rate: float = 0.1
    rounds: int = 1000
    fewest_rows: float = 10
    prior_rows: float = 20
    column_share: float = 1.0
    patience: float = 0.0

    def last_round(self, best: int) -> float:
        """Return the round at which to stop if none beats the `best` round so far."""
        return min(best + max(_PATIENCE / self.rate, self.patience * best), self.rounds)


def fit_booster(
    values: np.ndarray, n_levels: np.ndarray, target: np.ndarray, n_classes: int = 0, **options: Any
) -> Booster:
    """Fit trees to `values` (n, p), with NaN for a gap and a level's code for a category.

    `n_levels` (p,) is 0 for a number. The other arguments are those of `fit_to_bins`.
    """
    return fit_to_bins(Binned.of(values, n_levels), target, n_classes, **options)


def fit_to_bins(
    table: Binned,
    target: np.ndarray,
    n_classes: int = 0,
    *,
    growth: Growth | None = None,
    held_out: np.ndarray | None = None,
    weights: np.ndarray | None = None,
    start: np.ndarray | None = None,
    seed: int = 0,
) -> Booster:
    """Fit trees to a `target` without gaps. The same arguments always give the same trees.

    target : (n,) codes of `n_classes`; or, if that is 0, numbers (n,) or (n, k) that share trees
    held_out : (n,) flags the rows that are used only for early stopping
    weights : (n,) of the rows
    start : (n, k) another model's scores, which the trees then add to
    """
    growth = growth or Growth()
    targets = indicators(target, n_classes) if n_classes else target.reshape(len(target), -1)
    held_out = np.zeros(len(target), dtype=bool) if held_out is None else held_out
    weights = np.ones(len(target)) if weights is None else weights / weights.mean()
    if held_out.all() or not np.isfinite(target).all():
        raise ValueError("Trees need rows to learn from, and a finite target in every row.")
    bins, binned, loss_class = table.bins, table.cells, LogLoss if n_classes else SquaredError
    first = Forest.blank(1, targets.shape[1])
    loss, validation_loss = (
        loss_class(np.ascontiguousarray(targets[rows], dtype=float), weights[rows, None])
        for rows in (~held_out, held_out)
    )
    if start is None:
        first.values[0], start = loss.constant(), np.zeros(targets.shape)
    initial_scores = np.ascontiguousarray(start.reshape(targets.shape) + first.values)
    grower = _Grower(binned[~held_out], bins, loss, initial_scores[~held_out], growth, seed)

    validation_rows, scores = binned[held_out], initial_scores[held_out]
    trees, n_kept, best_loss = [first], 1, validation_loss.total(scores)
    while len(trees) - 1 < growth.last_round(n_kept - 1):
        trees.append(grower.next_tree())
        trees[-1].add_to(scores, validation_rows)
        total, n_held_out = validation_loss.total(scores), len(validation_rows)
        if total < best_loss - validation_loss.least_gain * n_held_out or not n_held_out:
            n_kept, best_loss = len(trees), total
    return Booster(bins, Forest.joined(trees[:n_kept]), n_classes)


class _Grower:
    """Grows successive trees, and keeps the training rows' scores up to date."""

    def __init__(
        self,
        binned: np.ndarray,
        bins: Bins,
        loss: SquaredError | LogLoss,
        scores: np.ndarray,
        growth: Growth,
        seed: int,
    ) -> None:
        self.binned, self.loss, self.scores, self.growth = binned, loss, scores, growth
        self.rng = np.random.default_rng(seed)
        self.sizes = bins.sizes
        self.is_category = np.isin(np.arange(len(self.sizes)), list(bins.levels))
        self.varying = np.flatnonzero((binned != binned[0]).any(axis=0)).astype(np.uint64)
        self.sums = np.empty((len(binned), 1 + min(scores.shape[1], _MOST_OUTPUTS)))
        self.workspace = np.empty(growth.leaves * self.sizes.sum() * self.sums.shape[1])

    def next_tree(self) -> Forest:
        gradients, hessians = self.loss.derivatives(self.scores)
        width, mean_hessian = gradients.shape[1], max(hessians.mean(), 1e-12)
        tree = Forest.blank(2 * self.growth.leaves - 1, width)
        rows = np.arange(len(gradients), dtype=np.uint32)
        leaf_of = np.zeros(len(gradients), np.uint32)
        n_nodes = 1
        if len(self.varying):
            search = self._search(gradients, hessians / mean_hessian)
            shape = self.growth.leaves, int(search.starts[-1]), self.sums.shape[1]
            histograms = self.workspace[: math.prod(shape)].reshape(shape)
            arrays = tree.column, tree.right, tree.child
            n_nodes = grow(
                self.binned, self.sums, rows.copy(), search, histograms, *arrays, leaf_of
            )
        child = tree.child[:n_nodes]
        penalty = max(self.growth.prior_rows * mean_hessian, self.loss.least_penalty)
        values = self.growth.rate * node_values(leaf_of, rows, gradients, hessians, child, penalty)
        self.scores += values.take(leaf_of, axis=0)
        # Zeros in place of what is never read make a saved model far smaller.
        tree.right[:n_nodes][child == 0], values[child > 0] = 0, 0
        return Forest(
            np.array([0, n_nodes]), tree.column[:n_nodes], tree.right[:n_nodes], child, values
        )

    def _search(self, gradients: np.ndarray, hessians: np.ndarray) -> SplitSearch:
        """Fill `sums` for the next tree, and draw its columns. The `hessians` have a mean of 1."""
        width, growth = gradients.shape[1], self.growth
        if width > _MOST_OUTPUTS:
            gradients = gradients @ self.rng.standard_normal((width, _MOST_OUTPUTS))
        self.sums[:, 0], self.sums[:, 1:] = np.einsum("ik->i", hessians) / width, gradients
        n_columns = math.ceil(growth.column_share * len(self.varying))
        columns = np.sort(self.rng.permutation(self.varying)[:n_columns])
        starts = np.append(0, self.sizes[columns].cumsum()).astype(np.uint64)
        noise = float(np.einsum("ik,ik->", gradients, gradients)) / gradients.size
        fewest, prior = float(growth.fewest_rows), float(growth.prior_rows)
        return SplitSearch(columns, starts, self.is_category[columns], fewest, prior, noise)
