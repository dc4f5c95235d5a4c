"""A solved graph, and the rows that are added to it one at a time (equation 2.3)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssi.graph.kernels import Kernel, relative_weights
from ssi.graph.nodes import Nodes
from ssi.graph.space import Space
from ssi.graph.threads import in_threads, spans
from ssi.progress import tracked
from ssi.storage import stored
from ssi.table import Explanation, group_rows

_ROWS_A_JOB = 1024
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
        gaps = np.isnan(points)
        groups = [rows for pattern, rows in group_rows(gaps) if pattern[:-1].any()]
        order = np.concatenate([*groups, np.empty(0, dtype=np.intp)])
        jobs = [order[span] for span in spans(len(order), _ROWS_A_JOB)]
        results = in_threads(
            lambda rows: self.space.collapse(self.means(points[rows])), jobs, n_jobs
        )
        filled = points.copy()
        for means, rows in zip(results, tracked(jobs, "Imputing blocks of rows"), strict=True):
            filled[rows] = np.where(gaps[rows], means, points[rows])
        return filled

    def means(self, points: np.ndarray) -> np.ndarray:
        """Return the weighted mean (n, w) of the completed nodes for each of the `points`."""
        sums = np.vstack(
            [relative_weights(tile) @ self._weighted for tile in self._log_weights(points)]
        )
        return sums[:, :-1] / sums[:, -1:]

    def explain(self, points: np.ndarray, n_donors: int) -> Iterator[Explanation]:
        """Explain each gap by the row's own edges to the nodes that observed its column."""
        for span in spans(len(points), self._rows_a_tile):
            part = points[span]
            means = self.means(part)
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
                yield Explanation(
                    column=int(j),
                    rows=rows + span.start,
                    values=values[rows, j],
                    spread=np.sqrt(variance) * self.space.scale[j] if is_number else None,
                    probabilities=None if is_number else mean.clip(0, 1),
                    donors=self.nodes.positions[donors[top]],
                    weights=np.take_along_axis(weights, top, axis=1),
                )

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
    def _right(self) -> np.ndarray:
        return self.space.factors(self.nodes.points)[1]

    @cached_property
    def _weighted(self) -> np.ndarray:
        """The completed values and a column of ones, times the mass: one product sums both."""
        ones = np.ones(len(self.completed))
        return np.column_stack([self.completed, ones]) * self.nodes.mass[:, None]


def _heaviest(weights: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of each row's `count` largest weights, the largest first."""
    count = min(count, weights.shape[1])
    top = np.argpartition(-weights, count - 1, axis=1)[:, :count]
    order = np.argsort(-np.take_along_axis(weights, top, axis=1), axis=1, kind="stable")
    return np.take_along_axis(top, order, axis=1)
