"""The weight matrix of a graph, cached or recomputed one tile at a time."""

import numpy as np

from ssi.graph.kernels import Kernel
from ssi.graph.precision import Precision
from ssi.graph.space import Space
from ssi.numerics.progress import tracked
from ssi.numerics.threads import in_threads, spans, worthwhile

_TILE = 512
_FEWEST_FOR_THREADS = 3_000  # With fewer points, starting them costs more than they save.
_KEPT_BYTES = 768 * 2**20


class Graph:
    """The symmetric weights A between n points, with a zero diagonal, in O(n) memory.

    A point stands for `mass` rows, which is 1 unless it is an anchor. The graph is fastest when
    the points come sorted by pattern: a tile then skips the columns that its rows lack.
    """

    def __init__(
        self,
        space: Space,
        points: np.ndarray,
        mass: np.ndarray,
        kernel: Kernel,
        precision: Precision,
        n_jobs: int | None,
    ) -> None:
        self.mass = mass
        self.precision = precision
        self._kernel = kernel
        self._n_jobs = worthwhile(n_jobs, len(points) >= _FEWEST_FOR_THREADS)
        self._left, self._right = space.factors(points)
        self._spans = spans(len(points), _TILE)
        self._in_left, self._in_right = self._by_span(self._left), self._by_span(self._right)
        self._kept: dict[tuple[int, int], np.ndarray] = {}

    def multiply(self, vectors: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return Σ_j a_ij·mass_j·v_j for each of the `vectors` (w, n) where `wanted`, else 0."""
        vectors = (vectors * self.mass).astype(self.precision.dtype)
        nonzero, wanted_in = self._by_span(vectors), self._by_span(wanted)

        def strip(i: int) -> np.ndarray:
            """Return the product with the tiles (i, j ≥ i) and their transposes."""
            rows = self._spans[i]
            product = np.zeros((len(vectors), len(self.mass) - rows.start))
            for j, columns in enumerate(self._spans[i:], start=i):
                used = np.flatnonzero((wanted_in[i] & nonzero[j]) | (wanted_in[j] & nonzero[i]))
                if len(used):
                    tile = self._tile(i, j)
                    shifted = slice(columns.start - rows.start, columns.stop - rows.start)
                    product[used, shifted] += vectors[used, rows] @ tile
                    if j > i:
                        product[used, : len(tile)] += vectors[used, columns] @ tile.T
            return product

        total = np.zeros(vectors.shape)
        strips = in_threads(strip, range(len(self._spans)), self._n_jobs)
        for product, span in zip(strips, tracked(self._spans, "Weighing rows"), strict=True):
            total[:, span.start :] += product
        total *= wanted
        return total

    def log_weights(self, rows: np.ndarray) -> np.ndarray:
        """Return log(a_ij·mass_j) for the given `rows` against all, shape (len(rows), n)."""
        left = self._left[:, rows]
        used = left.any(axis=1)
        log_weights = self._kernel.log_weights(left[used], self._right[used])
        log_weights += np.log(self.mass)
        log_weights[np.arange(len(rows)), rows] = -np.inf
        return log_weights

    def weights_among(self, rows: np.ndarray) -> np.ndarray:
        """Return a_ij·mass_j between the given `rows`."""
        log_weights = self._kernel.log_weights(self._left[:, rows], self._right[:, rows])
        weights = np.exp(log_weights.clip(self.precision.log_floor, 0))
        np.fill_diagonal(weights, 0)
        return weights * self.mass[rows]

    def _tile(self, i: int, j: int) -> np.ndarray:
        if (i, j) in self._kept:
            return self._kept[i, j]
        used = self._in_left[i] & self._in_right[j]
        left, right = self._left[used, self._spans[i]], self._right[used, self._spans[j]]
        dtype = self.precision.dtype
        tile = self._kernel.log_weights(left.astype(dtype), right.astype(dtype))
        np.clip(tile, self.precision.log_floor, 0, out=tile)
        np.exp(tile, out=tile)
        if i == j:
            np.fill_diagonal(tile, 0)
        if len(self._kept) * _TILE**2 * tile.itemsize < _KEPT_BYTES:
            self._kept[i, j] = tile
        return tile

    def _by_span(self, array: np.ndarray) -> np.ndarray:
        """Return which rows of `array` (k, n) are not all zero in each span, shape (spans, k)."""
        starts = [span.start for span in self._spans]
        return np.logical_or.reduceat(array != 0, starts, axis=1).T.copy()
