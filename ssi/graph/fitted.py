"""A solved graph, and the imputation of new rows from it (equation 2.3)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssi.data.sampling import Nodes
from ssi.data.table import ColumnExplanation, group_rows
from ssi.graph.kernels import Kernel, relative_weights
from ssi.graph.space import Space
from ssi.numerics.threads import in_blocks, spans
from ssi.storage import stored

_LEAST_BLOCK_ROWS = 256
_CELLS_A_BLOCK = 2**17
_CELLS_A_TILE = 2**17


@stored("graph.fitted")
@dataclass(frozen=True)
class FittedGraph:
    """The `nodes` as they were observed, and their `completed` expanded values (m, w)."""

    space: Space
    kernel: Kernel
    nodes: Nodes
    completed: np.ndarray

    def fill(self, points: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return a copy of `points` in which each gap holds the nodes' weighted mean."""
        groups = [rows for pattern, rows in group_rows(np.isnan(points)) if pattern[:-1].any()]
        order = np.concatenate([*groups, np.empty(0, dtype=np.intp)])
        size = max(_LEAST_BLOCK_ROWS, _CELLS_A_BLOCK // len(self.space.owner))
        blocks = [order[span] for span in spans(len(order), size)]
        filled = points.copy()
        for rows, block in in_blocks(self._fill_block, points, blocks, n_jobs):
            filled[rows] = block
        return filled

    def means(self, points: np.ndarray) -> np.ndarray:
        """Return the weighted mean (n, w) of the completed nodes for each of the `points`."""
        sums = np.vstack(
            [relative_weights(tile) @ self._weighted for tile in self._log_weights(points)]
        )
        return sums[:, :-1] / sums[:, -1:]

    def explain(self, points: np.ndarray, n_donors: int) -> Iterator[ColumnExplanation]:
        """Explain each gap by the row's own edges to the nodes that observed its column."""
        for span in spans(len(points), self._rows_a_tile):
            part = points[span]
            means = self._means_or_fitted(part)
            values = self.space.values(self.space.collapse(means))
            log_weights = np.vstack(list(self._log_weights(part))) + np.log(self.nodes.mass)
            for j in np.flatnonzero(np.isnan(part[:, :-1]).any(axis=0)):
                rows = np.flatnonzero(np.isnan(part[:, j]))
                donors = np.flatnonzero(~np.isnan(self.nodes.points[:, j]))
                weights = relative_weights(log_weights[np.ix_(rows, donors)])
                weights /= weights.sum(axis=1, keepdims=True)
                mean = means[np.ix_(rows, self.space.owner == j)]
                variance = (weights * (self.nodes.points[donors, j] - mean[:, :1]) ** 2).sum(axis=1)
                is_number = not self.space.n_levels[j]
                top = _heaviest(weights, n_donors)
                yield ColumnExplanation(
                    column=int(j),
                    rows=rows + span.start,
                    values=values[rows, j],
                    spread=np.sqrt(variance) * self.space.scale[j] if is_number else None,
                    probabilities=None if is_number else mean.clip(0, 1),
                    donors=self.nodes.positions[donors[top]],
                    weights=np.take_along_axis(weights, top, axis=1),
                )

    def _fill_block(self, points: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(points), self.space.collapse(self.means(points)), points)

    def _means_or_fitted(self, points: np.ndarray) -> np.ndarray:
        """Return `means`, except that a row equal to a node gets that node's completed values.

        After sweeps, the two are not the same.
        """
        means = self.means(points)
        for i, point in enumerate(points):
            node = self._node_at.get(_fingerprint(point))
            if node is not None:
                means[i] = self.completed[node]
        return means

    def _log_weights(self, points: np.ndarray) -> Iterator[np.ndarray]:
        left, _ = self.space.factors(points)
        used = left.any(axis=1)
        left, right = left[used], self._right[used]
        for span in spans(len(points), self._rows_a_tile):
            yield self.kernel.log_weights(left[:, span], right)

    @property
    def _rows_a_tile(self) -> int:
        return max(8, _CELLS_A_TILE // len(self.completed))

    @cached_property
    def _node_at(self) -> dict[bytes, int]:
        return {_fingerprint(point): node for node, point in enumerate(self.nodes.points)}

    @cached_property
    def _right(self) -> np.ndarray:
        return self.space.factors(self.nodes.points)[1]

    @cached_property
    def _weighted(self) -> np.ndarray:
        """The completed values and a column of ones, times the mass: one product sums both."""
        ones = np.ones(len(self.completed))
        return np.column_stack([self.completed, ones]) * self.nodes.mass[:, None]


def _fingerprint(point: np.ndarray) -> bytes:
    # NaN has many bit patterns, and no point is infinite.
    return np.where(np.isnan(point), np.inf, point).tobytes()


def _heaviest(weights: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of each row's `count` largest weights, the largest first."""
    count = min(count, weights.shape[1])
    top = np.argpartition(-weights, count - 1, axis=1)[:, :count]
    order = np.argsort(-np.take_along_axis(weights, top, axis=1), axis=1, kind="stable")
    return np.take_along_axis(top, order, axis=1)
