"""Grow trees one after another, each on what the earlier ones have left."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssi.boosting.bins import Binned, Bins
from ssi.boosting.booster import Booster, Forest
from ssi.boosting.losses import LogLoss, SquaredError, indicators
from ssi.boosting.trees import SplitSearch, grow, node_values

_MOST_OUTPUTS = 8  # beyond these, splits are sought on as many random mixtures of the outputs
_PATIENCE = 1.5  # over the rate: the fewest rounds without a gain after which boosting stops


@dataclass(frozen=True)
class Growth:
    """How trees are grown.

    leaves : the most in a tree
    rate : the share of each tree's step that is taken
    rounds : the number of trees; the most, when rows are held out
    fewest_rows : in a leaf
    prior_rows : each node counts so many more rows that agree with its parent
    column_share : of the columns, drawn anew for each tree
    patience : a long fit waits this share of its rounds for another gain
    """

    leaves: int = 31
    rate: float = 0.1
    rounds: int = 1000
    fewest_rows: float = 10
    prior_rows: float = 20
    column_share: float = 1.0
    patience: float = 0.0

    def last_round(self, best: int) -> float:
        """Where to stop if no round beats the `best` so far."""
        return min(best + max(_PATIENCE / self.rate, self.patience * best), self.rounds)


def fit_booster(
    values: np.ndarray, n_levels: np.ndarray, target: np.ndarray, n_classes: int = 0, **how: Any
) -> Booster:
    """Fit trees to `values` (n, p), with NaN for a gap and a level's code for a category.

    `n_levels` (p,) is 0 for a number. The other arguments are those of `fit_to_bins`.
    """
    return fit_to_bins(Binned.of(values, n_levels), target, n_classes, **how)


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
    held_out : (n,) flags the rows that only choose the number of trees
    weights : (n,) of the rows
    start : (n, k) another model's scores, which the trees then add to
    """
    growth = growth or Growth()
    targets = indicators(target, n_classes) if n_classes else target.reshape(len(target), -1)
    held_out = np.zeros(len(target), dtype=bool) if held_out is None else held_out
    weights = np.ones(len(target)) if weights is None else weights / weights.mean()
    if held_out.all() or not np.isfinite(target).all():
        raise ValueError("Trees need rows to learn from, and a finite target in every row.")
    bins, binned, kind = table.bins, table.cells, LogLoss if n_classes else SquaredError
    first = Forest.blank(1, targets.shape[1])
    loss, judge = (
        kind(np.ascontiguousarray(targets[rows], dtype=float), weights[rows, None])
        for rows in (~held_out, held_out)
    )
    if start is None:
        first.values[0], start = loss.constant(), np.zeros(targets.shape)
    begun = np.ascontiguousarray(start.reshape(targets.shape) + first.values)
    grower = _Grower(binned[~held_out], bins, loss, begun[~held_out], growth, seed)

    judged, scores = binned[held_out], begun[held_out]
    trees, kept, least = [first], 1, judge.total(scores)
    while len(trees) - 1 < growth.last_round(kept - 1):
        trees.append(grower.next_tree())
        trees[-1].add_to(scores, judged)
        if (total := judge.total(scores)) < least - judge.least_gain * len(judged) or not len(
            judged
        ):
            kept, least = len(trees), total
    return Booster(bins, Forest.joined(trees[:kept]), n_classes)


class _Grower:
    """The rows that trees learn from, with their scores so far."""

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
        self.room = np.empty(growth.leaves * self.sizes.sum() * self.sums.shape[1])

    def next_tree(self) -> Forest:
        gradients, curvatures = self.loss.derivatives(self.scores)
        width, typical = gradients.shape[1], max(curvatures.mean(), 1e-12)
        tree = Forest.blank(2 * self.growth.leaves - 1, width)
        rows, leaf_of = (
            np.arange(len(gradients), dtype=np.uint32),
            np.zeros(len(gradients), np.uint32),
        )
        n_nodes = 1
        if len(self.varying):
            search = self._search(gradients, curvatures / typical)
            shape = self.growth.leaves, int(search.starts[-1]), self.sums.shape[1]
            histograms = self.room[: math.prod(shape)].reshape(shape)
            arrays = tree.column, tree.right, tree.child
            n_nodes = grow(
                self.binned, self.sums, rows.copy(), search, histograms, *arrays, leaf_of
            )
        child = tree.child[:n_nodes]
        penalty = max(self.growth.prior_rows * typical, self.loss.least_penalty)
        values = self.growth.rate * node_values(
            leaf_of, rows, gradients, curvatures, child, penalty
        )
        self.scores += values.take(leaf_of, axis=0)
        # Zeros in place of what is never read make a saved model far smaller.
        tree.right[:n_nodes][child == 0], values[child > 0] = 0, 0
        return Forest(
            np.array([0, n_nodes]), tree.column[:n_nodes], tree.right[:n_nodes], child, values
        )

    def _search(self, gradients: np.ndarray, curvatures: np.ndarray) -> SplitSearch:
        """Fill `sums` from curvatures with a mean of 1, and draw the columns."""
        width, growth = gradients.shape[1], self.growth
        if width > _MOST_OUTPUTS:
            gradients = gradients @ self.rng.standard_normal((width, _MOST_OUTPUTS))
        self.sums[:, 0], self.sums[:, 1:] = np.einsum("ik->i", curvatures) / width, gradients
        n_columns = math.ceil(growth.column_share * len(self.varying))
        columns = np.sort(self.rng.permutation(self.varying)[:n_columns])
        starts = np.append(0, self.sizes[columns].cumsum()).astype(np.uint64)
        noise = float(np.einsum("ik,ik->", gradients, gradients)) / gradients.size
        fewest, prior = float(growth.fewest_rows), float(growth.prior_rows)
        return SplitSearch(columns, starts, self.is_category[columns], fewest, prior, noise)
