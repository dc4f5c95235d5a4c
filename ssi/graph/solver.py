"""Equation 2.5, x0 = (I − W00)⁻¹·W01·x1, for all columns at once.

Scaled by the row sums the system is symmetric positive definite, so conjugate gradients apply. A
small residual is not a small error, though: receivers that are close to each other and far from
the rest balance at any common value. So each system carries a probe, a column whose donors are all
1. Its true solution is 1, and a row is settled only when the probe has got there. The few rows
that are slow to settle are solved directly.
"""

from dataclasses import dataclass

import numpy as np

from ssi.graph.elimination import eliminate, nearest_donors
from ssi.graph.weights import Graph
from ssi.table import group_rows

_TOLERANCE = 2e-8
_ROUNDING = 1e-14
_UNDERFLOW = 1e-150
_MAX_ITERATIONS = 200
# Solving this many rows of a system directly costs about as much as one more iteration.
_FEW_ROWS = 128
_MAX_DIRECT_ROWS = 5_000


@dataclass(frozen=True)
class Solution:
    """Completed `values` (n, w), and what it took to find them.

    underflowed : (n,) rows whose weights all rounded to 0, or that had no path to a donor
    unconverged : (n,) rows given their nearest donors' mean because too many did not settle
    """

    values: np.ndarray
    iterations: int
    underflowed: np.ndarray
    unconverged: np.ndarray


def solve(graph: Graph, values: np.ndarray) -> Solution:
    """Fill the NaN of `values` (n, w). A column that is all NaN is left alone."""
    gaps = np.isnan(values).T
    (columns,) = (gaps.any(axis=1) & ~gaps.all(axis=1)).nonzero()
    completed = values.copy()
    underflowed, unconverged = np.zeros((2, len(values)), dtype=bool)
    if not len(columns):
        return Solution(completed, 0, underflowed, unconverged)
    systems = list(group_rows(gaps[columns]))
    iteration = _ConjugateGradients(graph, values.T[columns], systems)
    while iteration.is_worthwhile():
        iteration.step()
    for (receivers, members), unsettled in zip(systems, iteration.unsettled(), strict=True):
        block, rows = iteration.x[members], np.flatnonzero(unsettled)
        if len(rows) > _MAX_DIRECT_ROWS:
            block[:, rows] = nearest_donors(graph, block, rows, ~receivers)
            unconverged[rows] = True
        elif len(rows):
            block[:, rows], stranded = eliminate(graph, block, rows, ~receivers)
            underflowed[rows] |= stranded | (iteration.degree[rows] == 0)
        completed[:, columns[members]] = block.T
    return Solution(completed, iteration.count, underflowed, unconverged)


class _ConjugateGradients:
    """Jacobi-preconditioned iterations on every column and probe, sharing each pass over A.

    Arrays are (w + systems, n): the columns, then a probe for each system.
    """

    def __init__(
        self, graph: Graph, columns: np.ndarray, systems: list[tuple[np.ndarray, np.ndarray]]
    ) -> None:
        self.count = 0
        self._graph = graph
        self._members = [members for _, members in systems]
        self._receivers = np.array([receivers for receivers, _ in systems])
        gaps = np.vstack([np.isnan(columns), self._receivers])
        means = np.nanmean(columns, axis=1, keepdims=True)
        self.x = np.vstack([np.where(np.isnan(columns), means, columns), ~self._receivers])
        first = graph.multiply(
            np.vstack([self.x, np.ones(len(graph.mass))]), np.vstack([gaps, gaps.any(axis=0)])
        )
        self.degree = first[-1]
        self._free = gaps & (self.degree > _UNDERFLOW)
        self._divisor = np.maximum(self.degree, _UNDERFLOW)
        self._residual = (first[:-1] / self._divisor - self.x) * self._free
        self._direction = self._residual.copy()
        self._energy = self._dot(self._residual, self._residual)
        self._active = np.ones(len(self.x), dtype=bool)

    def unsettled(self) -> np.ndarray:
        """Return which receivers of each system may still be wrong, shape (systems, n)."""
        n_systems = len(self._members)
        moving = np.abs(self._residual[:-n_systems]) > _TOLERANCE
        unreached = np.abs(self.x[-n_systems:] - 1) > _TOLERANCE
        return unreached | [moving[members].any(axis=0) for members in self._members]

    def is_worthwhile(self) -> bool:
        """Retire the systems that are nearly settled or stuck, and tell whether any is left."""
        done = self.unsettled().sum(axis=1) <= _FEW_ROWS
        for system in np.flatnonzero(done):
            self._active[self._members[system]] = self._active[system - len(done)] = False
        self._active &= np.abs(self._residual).max(axis=1) > _ROUNDING
        return bool(self._active.any()) and self.count < _MAX_ITERATIONS

    def step(self) -> None:
        self.count += 1
        free = self._free & self._active[:, None]
        self._direction *= free
        image = self._direction - self._graph.multiply(self._direction, free) / self._divisor
        curvature = self._dot(self._direction, image)
        # Along a direction this flat the step would be rounding error.
        self._active &= (curvature > _ROUNDING * self._dot(self._direction, self._direction))[:, 0]
        length = self._ratio(self._energy, curvature)
        self.x += length * self._direction
        self._residual -= length * image
        energy = self._dot(self._residual, self._residual)
        self._direction = self._residual + self._ratio(energy, self._energy) * self._direction
        self._energy = energy

    def _dot(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The inner product under which I − W is symmetric, a column at a time."""
        return ((first * second) @ (self.degree * self._graph.mass))[:, None]

    def _ratio(self, above: np.ndarray, below: np.ndarray) -> np.ndarray:
        usable = self._active[:, None] & (below > 0)
        return np.divide(above, below, out=np.zeros_like(above), where=usable)
