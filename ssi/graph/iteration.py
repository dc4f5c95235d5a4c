"""Preconditioned conjugate gradients on many columns, sharing each pass over the weights."""

import numpy as np

from ssi.graph.weights import Graph

_WEAK_ROWS = 64
_WEAK_SHARE = 0.04
_WEAK_CELLS = 2**23

System = tuple[np.ndarray, np.ndarray]


class ConjugateGradients:
    """Solves x = W·x in the gaps of each column. Arrays here are transposed, to (w, n).

    Each of the `systems` is a pair: its receivers (n flags), and the columns that share them.
    """

    def __init__(self, graph: Graph, start: np.ndarray, systems: list[System]) -> None:
        self.x = start
        self.count = 0
        self.active = np.ones(len(start), dtype=bool)
        self._graph = graph
        gaps = np.empty(start.shape, dtype=bool)
        for receivers, columns in systems:
            gaps[columns] = receivers
        ones = np.ones(start.shape[1])
        sums = graph.multiply(np.vstack([start, ones]), np.vstack([gaps, gaps.any(axis=0)]))
        self.underflowed = gaps.any(axis=0) & (sums[-1] < graph.precision.underflow)
        self.degree = np.maximum(sums[-1], graph.precision.underflow)
        self._free = gaps & ~self.underflowed
        self._weak = [(columns, *self._weak_block(columns, len(systems))) for _, columns in systems]
        self._residual = (sums[:-1] / self.degree - start) * self._free
        self.correction = self._precondition(self._residual)
        self._direction = self.correction
        self._energy = self._dot(self._residual, self.correction)

    def step(self) -> None:
        """Advance the `active` columns, and deactivate those that cannot improve further."""
        self.count += 1
        free = self._free & self.active[:, None]
        direction = self._direction * free
        image = direction - self._graph.multiply(direction, free) / self.degree
        curvature = self._dot(direction, image)
        # Along a direction this flat, the step would be made of rounding errors.
        self.active &= curvature > self._graph.precision.rounding * self._dot(direction, direction)
        length = self._ratio(self._energy, curvature)
        self.x += length * direction
        self._residual -= length * image
        self.correction = self._precondition(self._residual)
        energy = self._dot(self._residual, self.correction)
        self._direction = self.correction + self._ratio(energy, self._energy) * direction
        self._energy = energy
        self.active &= np.abs(self.correction).max(axis=1) > self._graph.precision.rounding

    def _weak_block(self, columns: np.ndarray, n_systems: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a system's most isolated receivers, and the inverse of I − W among them.

        This is the preconditioner. Such rows lie in the tails of the data and give most of their
        weight to each other, which slows the iteration. Solving them together halves the number of
        iterations on skewed amounts.
        """
        rows = np.flatnonzero(self._free[columns[0]])
        size = int(
            min(_WEAK_SHARE * len(self.degree) + _WEAK_ROWS, (_WEAK_CELLS / n_systems) ** 0.5)
        )
        rows = rows[np.argsort(self.degree[rows], kind="stable")[:size]]
        within = self._graph.weights_among(rows) / self.degree[rows, None]
        diagonal = np.maximum(within.sum(axis=1), 1) + self._graph.precision.rounding**0.5
        return rows, np.linalg.inv(np.diag(diagonal) - within).T

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        correction = residual.copy()
        for columns, rows, inverse in self._weak:
            block = np.ix_(columns, rows)
            correction[block] = residual[block] @ inverse
        return correction

    def _dot(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The inner product under which I − W is symmetric, a column at a time."""
        return (first * second) @ (self.degree * self._graph.mass)

    def _ratio(self, above: np.ndarray, below: np.ndarray) -> np.ndarray:
        usable = self.active & (below > 0)
        return np.divide(above, below, out=np.zeros_like(above), where=usable)[:, None]
