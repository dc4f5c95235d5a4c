"""A column's graph of donors: kernel regression of the trend's residuals, with a learned metric."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssi.adaptive.learners.adam import descend
from ssi.numerics.exponential import floored_exp
from ssi.numerics.threads import spans
from ssi.storage import stored

_STEPS = 20
_RATE = 0.35
_BATCH = 96
_INITIAL_PRIOR_WEIGHT = 3.0
_TILE_PAIRS = 100_000


@stored("adaptive.nodes")
@dataclass(frozen=True)
class DonorResiduals:
    """Rows in which one column was hidden, and the trend's residuals there."""

    rows: np.ndarray  # (n,) positions among the fitted rows
    places: np.ndarray  # (n, axes) the rows as points of the graph
    residuals: np.ndarray  # (n, features of the column)

    def take(self, which: np.ndarray) -> "DonorResiduals":
        return DonorResiduals(self.rows[which], self.places[which], self.residuals[which])


@stored("adaptive.graph")
@dataclass(frozen=True)
class DonorGraph:
    """A receiver gives a donor the weight exp(-Σ stretch·difference²), summed over the axes."""

    donors: DonorResiduals
    stretch: np.ndarray  # (axes,) inverse squared bandwidths
    ground: float  # the prior weight of a residual of 0

    @classmethod
    def unlearned(cls, donors: DonorResiduals) -> "DonorGraph":
        n_axes = donors.places.shape[1]
        return cls(donors, np.full(n_axes, 2 / n_axes), _INITIAL_PRIOR_WEIGHT)

    def log_weights(self, points: np.ndarray) -> np.ndarray:
        squares = points**2 @ self.stretch.astype(points.dtype)
        terms = np.column_stack([points, squares, np.ones_like(squares)])
        return terms @ self._donor_terms.astype(points.dtype, copy=False)

    def weights(self, points: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Return weights (receivers, donors). Given the receivers' `rows`, none weights itself."""
        weights = floored_exp(self.log_weights(points))
        if rows is not None:
            # Donors are sorted by row, and no row is a donor twice.
            positions = np.minimum(np.searchsorted(self.donors.rows, rows), weights.shape[1] - 1)
            same = np.flatnonzero(self.donors.rows[positions] == rows)
            weights[same, positions[same]] = 0.0
        return weights

    def tiles(self, n_receivers: int) -> list[slice]:
        """Return slices of the receivers whose weights fit in the processor's cache."""
        return spans(n_receivers, max(1, _TILE_PAIRS // len(self.donors.rows)))

    def smooth(self, points: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the donors' weighted mean residual, shrunk to 0 where no donor is near."""
        smoothed = np.empty((len(points), self.donors.residuals.shape[1]))
        for tile in self.tiles(len(points)):
            weights = self.weights(points[tile], None if rows is None else rows[tile])
            smoothed[tile] = self._mean_residual(weights)[0]
        return smoothed

    def learn(self, receivers: DonorResiduals, rng: np.random.Generator) -> "DonorGraph":
        """Tune `stretch` and `ground` on the leave-one-out squared error of `receivers`."""
        graph, logs = self, np.log(np.append(self.stretch, self.ground))
        moments = np.zeros((2, len(logs)))
        for step, batch in enumerate(rng.integers(len(receivers.rows), size=(_STEPS, _BATCH)), 1):
            descend(logs, graph.gradient(receivers.take(batch)), moments, step, _RATE, 0.0)
            graph = replace(self, stretch=np.exp(logs[:-1]), ground=float(np.exp(logs[-1])))
        return graph

    def gradient(self, receivers: DonorResiduals) -> np.ndarray:
        """Return the gradient of half the squared error, in log stretch and log ground."""
        points, donors = receivers.places, self.donors
        weights = self.weights(points, receivers.rows)
        smoothed, total = self._mean_residual(weights)
        error = (smoothed - receivers.residuals) / total
        error_products = (error * smoothed).sum(axis=1, keepdims=True)
        pair_gradients = np.hstack([error, -error_products]) @ self._residuals_and_ones.T
        pair_gradients *= weights
        # The square is expanded, so that no (receivers, donors, axes) array is made.
        squared_differences = (
            pair_gradients.sum(axis=1) @ points**2
            + pair_gradients.sum(axis=0) @ donors.places**2
            - 2 * (points * (pair_gradients @ donors.places)).sum(axis=0)
        )
        return -np.append(self.stretch * squared_differences, self.ground * error_products.sum())

    def _mean_residual(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = weights @ self._residuals_and_ones
        total = sums[:, -1:] + self.ground
        return sums[:, :-1] / total, total

    @cached_property
    def _residuals_and_ones(self) -> np.ndarray:
        residuals = self.donors.residuals
        return np.hstack([residuals, np.ones_like(residuals[:, :1])])

    @cached_property
    def _donor_terms(self) -> np.ndarray:
        """The donors' half of a matrix product that gives -Σ stretch·difference²."""
        points = self.donors.places
        squares = points**2 @ self.stretch
        return np.vstack([2 * (points * self.stretch).T, -np.ones_like(squares), -squares])


def learn_graph(
    donors: DonorResiduals, receivers: DonorResiduals, rng: np.random.Generator
) -> tuple[DonorGraph, np.ndarray]:
    """Return the tuned graph, and each receiver's cross-fitted smoothed residual.

    The metric is tuned on each half of the rows in turn, and applied to the other half. The graph
    that is returned has the geometric mean of the two.
    """
    distinct = np.unique(receivers.rows, return_inverse=True)[1]
    half = rng.permutation(distinct.max() + 1)[distinct] % 2 == 0
    initial, graphs = DonorGraph.unlearned(donors), []
    smoothed = np.empty(receivers.residuals.shape)
    for in_training in (half, ~half):
        graphs.append(initial.learn(receivers.take(in_training), rng))
        held_out = receivers.take(~in_training)
        smoothed[~in_training] = graphs[-1].smooth(held_out.places, held_out.rows)
    one, other = graphs
    stretch, ground = np.sqrt(one.stretch * other.stretch), (one.ground * other.ground) ** 0.5
    return DonorGraph(donors, stretch, ground), smoothed
