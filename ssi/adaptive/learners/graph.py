"""A column's graph of donors: kernel regression of the trend's residuals, with a learned metric."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ssi.adaptive.learners.adam import descend
from ssi.numerics.compiling import compiled
from ssi.numerics.exponential import exponentiate, floored_exp, series_for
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
            sums = weights @ self._residuals_and_ones
            smoothed[tile] = sums[:, :-1] / (sums[:, -1:] + self.ground)
        return smoothed

    def learn(self, receivers: DonorResiduals, rng: np.random.Generator) -> "DonorGraph":
        """Tune `stretch` and `ground` on the leave-one-out squared error of `receivers`."""
        logs = np.log(np.append(self.stretch, self.ground))
        moments, gradient = np.zeros((2, len(logs))), self.gradient_on(receivers)
        for step, batch in enumerate(rng.integers(len(receivers.rows), size=(_STEPS, _BATCH)), 1):
            descend(logs, gradient(logs, batch), moments, step, _RATE, 0.0)
        return replace(self, stretch=np.exp(logs[:-1]), ground=float(np.exp(logs[-1])))

    def gradient_on(self, receivers: DonorResiduals) -> Callable[..., np.ndarray]:
        """Return the gradient of half the squared error, as a function of `logs` and a `batch`.

        The `logs` are those of stretch and ground, and the `batch` has positions of receivers.
        """
        places, residuals = self.donors.places, self._residuals_and_ones
        terms = np.hstack([places, places**2, residuals[:, -1:]])
        asked = receivers.rows, receivers.places, receivers.residuals
        return partial(
            _gradient, *asked, self.donors.rows, terms, residuals, series_for(terms.dtype)
        )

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


@compiled
def _gradient(
    rows: np.ndarray,
    places: np.ndarray,
    residuals: np.ndarray,
    donor_rows: np.ndarray,
    donor_terms: np.ndarray,
    donor_residuals: np.ndarray,
    series: tuple[float, ...],
    logs: np.ndarray,
    batch: np.ndarray,
) -> np.ndarray:
    """Compute `DonorGraph.gradient_on` for the receivers with these `rows`.

    `donor_terms` are the donors' places, their squares and 1, and `donor_residuals` end in a 1
    too. This is compiled, so that the graphs of several columns can be learned in threads.
    """
    scales, n_axes, width = np.exp(logs), places.shape[1], residuals.shape[1]
    factors = np.zeros((len(batch), 2 * n_axes + 1), donor_terms.dtype)
    for i, receiver in enumerate(batch):
        for axis, place in enumerate(places[receiver]):
            factors[i, axis], factors[i, n_axes + axis] = 2 * scales[axis] * place, -scales[axis]
            factors[i, -1] -= scales[axis] * place**2
    weights = factors @ donor_terms.T
    exponentiate(weights.reshape(-1), series)
    for i, own in enumerate(np.searchsorted(donor_rows, rows[batch])):
        if own < len(donor_rows) and donor_rows[own] == rows[batch[i]]:
            weights[i, own] = 0
    # A row of `pulls` starts as the weighted sums, and becomes the error's gradient in them.
    pulls, found = weights @ donor_residuals, np.zeros(len(logs))
    for i, receiver in enumerate(batch):
        total, pulls[i, -1] = pulls[i, -1] + scales[-1], 0
        for k in range(width):
            smoothed = pulls[i, k] / total
            pulls[i, k] = (smoothed - residuals[receiver, k]) / total
            pulls[i, -1] -= pulls[i, k] * smoothed
        found[-1] -= pulls[i, -1]
    pairs, flat = (pulls @ donor_residuals.T).reshape(-1), weights.reshape(-1)
    for pair in range(len(flat)):
        flat[pair] *= pairs[pair]
    # The square is expanded, so that no (receivers, donors, axes) array is made.
    sums = weights @ donor_terms
    for i, receiver in enumerate(batch):
        for axis, place in enumerate(places[receiver]):
            found[axis] += sums[i, n_axes + axis] + place * (
                place * sums[i, -1] - 2 * sums[i, axis]
            )
    return -scales * found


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
