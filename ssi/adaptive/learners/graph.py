"""A column's learned graph: which donors are near a receiver, and what their residuals add."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssi.adaptive.learners.adam import Adam
from ssi.numerics.threads import spans
from ssi.storage import stored

_STEPS = 20
_RATE = 0.35
_BATCH = 96
_FIRST_GROUND = 3.0
_TILE_PAIRS = 100_000


@stored("adaptive.nodes")
@dataclass(frozen=True)
class DonorResiduals:
    """Rows in which one column was hidden, and how far the trend then missed it."""

    rows: np.ndarray  # (n,) positions among the fitted rows
    places: np.ndarray  # (n, axes)
    residuals: np.ndarray  # (n, features of the column)

    def take(self, which: np.ndarray) -> "DonorResiduals":
        return DonorResiduals(self.rows[which], self.places[which], self.residuals[which])


@stored("adaptive.graph")
@dataclass(frozen=True)
class DonorGraph:
    """A receiver's tie to a donor is exp(-Σ stretch·gap²); `ground` ties it to a residual of 0."""

    donors: DonorResiduals
    stretch: np.ndarray  # (axes,)
    ground: float

    @classmethod
    def unlearned(cls, donors: DonorResiduals) -> "DonorGraph":
        n_axes = donors.places.shape[1]
        return cls(donors, np.full(n_axes, 2 / n_axes), _FIRST_GROUND)

    def log_ties(self, places: np.ndarray) -> np.ndarray:
        squares = places**2 @ self.stretch.astype(places.dtype)
        terms = np.column_stack([places, squares, np.ones_like(squares)])
        return terms @ self._donor_terms.astype(places.dtype, copy=False)

    def ties(self, places: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """Ties (receivers, donors). Given the receivers' `rows`, none is tied to itself."""
        ties = self.log_ties(places)
        # The floor keeps exp away from subnormal numbers, which are slow.
        np.exp(np.maximum(ties, -40.0, out=ties), out=ties)
        if rows is not None:
            # Donors are sorted by row, and no row is a donor twice.
            own = np.minimum(np.searchsorted(self.donors.rows, rows), ties.shape[1] - 1)
            same = np.flatnonzero(self.donors.rows[own] == rows)
            ties[same, own[same]] = 0.0
        return ties

    def tiles(self, n_receivers: int) -> list[slice]:
        """Slices of receivers whose ties fit in the processor's cache."""
        return spans(n_receivers, max(1, _TILE_PAIRS // len(self.donors.rows)))

    def smooth(self, places: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """The donors' weighted mean residual, pulled to 0 where no donor is near."""
        smoothed = np.empty((len(places), self.donors.residuals.shape[1]))
        for tile in self.tiles(len(places)):
            ties = self.ties(places[tile], None if rows is None else rows[tile])
            smoothed[tile] = self._mean_residual(ties)[0]
        return smoothed

    def learn(self, receivers: DonorResiduals, rng: np.random.Generator) -> "DonorGraph":
        """Tune `stretch` and `ground` on the leave-one-out squared error of `receivers`."""
        graph, logs = self, np.log(np.append(self.stretch, self.ground))
        adam = Adam(logs)
        for batch in rng.integers(len(receivers.rows), size=(_STEPS, _BATCH)):
            logs -= _RATE * adam.step(graph.gradient(receivers.take(batch)))
            graph = replace(self, stretch=np.exp(logs[:-1]), ground=float(np.exp(logs[-1])))
        return graph

    def gradient(self, receivers: DonorResiduals) -> np.ndarray:
        """The gradient of half the squared error, by log stretch and log ground."""
        places, donors = receivers.places, self.donors
        ties = self.ties(places, receivers.rows)
        smoothed, total = self._mean_residual(ties)
        error = (smoothed - receivers.residuals) / total
        own = (error * smoothed).sum(axis=1, keepdims=True)
        pull = np.hstack([error, -own]) @ self._residuals_and_ones.T
        pull *= ties
        # Σ pull·gap², with the square expanded so that no (receivers, donors, axes) array is made.
        squared_gaps = (
            pull.sum(axis=1) @ places**2
            + pull.sum(axis=0) @ donors.places**2
            - 2 * (places * (pull @ donors.places)).sum(axis=0)
        )
        return -np.append(self.stretch * squared_gaps, self.ground * own.sum())

    def _mean_residual(self, ties: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = ties @ self._residuals_and_ones
        total = sums[:, -1:] + self.ground
        return sums[:, :-1] / total, total

    @cached_property
    def _residuals_and_ones(self) -> np.ndarray:
        residuals = self.donors.residuals
        return np.hstack([residuals, np.ones_like(residuals[:, :1])])

    @cached_property
    def _donor_terms(self) -> np.ndarray:
        """With a receiver's terms, one matrix product gives -Σ stretch·gap²."""
        places = self.donors.places
        squares = places**2 @ self.stretch
        return np.vstack([2 * (places * self.stretch).T, -np.ones_like(squares), -squares])


def learn_graph(
    donors: DonorResiduals, receivers: DonorResiduals, rng: np.random.Generator
) -> tuple[DonorGraph, np.ndarray]:
    """Return the graph, and each receiver's smoothed residual under the other half's distance."""
    distinct = np.unique(receivers.rows, return_inverse=True)[1]
    half = rng.permutation(distinct.max() + 1)[distinct] % 2 == 0
    first, smoothed, graphs = DonorGraph.unlearned(donors), np.empty(receivers.residuals.shape), []
    for taught in (half, ~half):
        graphs.append(first.learn(receivers.take(taught), rng))
        smoothed[~taught] = graphs[-1].smooth(receivers.places[~taught], receivers.rows[~taught])
    one, other = graphs
    stretch, ground = np.sqrt(one.stretch * other.stretch), (one.ground * other.ground) ** 0.5
    return DonorGraph(donors, stretch, ground), smoothed
