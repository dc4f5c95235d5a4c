"""Binning: each cell becomes one byte, which is all that a tree sees of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssi.storage import stored

GAP = 0
N_BINS = 256

_SAMPLE_ROWS = 100_000
_ROWS_A_BIN = 10


@stored("boosting.bins")
@dataclass(frozen=True)
class Bins:
    """By column: the `edges` between a number's bins, or the bin of each of a category's `levels`.

    A category's rarest levels share a bin when there are too many. An unknown level is a gap.
    """

    edges: dict[int, np.ndarray]
    levels: dict[int, np.ndarray]

    @classmethod
    def learn(cls, values: np.ndarray, n_levels: np.ndarray) -> Self:
        edges, levels = {}, {}
        for column, cells in enumerate(values[:: len(values) // _SAMPLE_ROWS + 1].T):
            cells = cells[~np.isnan(cells)]
            if n_levels[column]:
                levels[column] = _level_bins(cells.astype(np.intp), n_levels[column])
            else:
                edges[column] = _edges(cells)
        return cls(edges, levels)

    @property
    def sizes(self) -> np.ndarray:
        """Each column's number of bins, including the one for gaps."""
        sizes = {column: len(edges) + 2 for column, edges in self.edges.items()}
        sizes |= {column: int(bins.max()) + 1 for column, bins in self.levels.items()}
        return np.array([sizes[column] for column in range(len(sizes))], dtype=np.int64)

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Turn `values` (n, p) into bins (n, p)."""
        binned = np.full(values.shape, GAP, dtype=np.uint8)
        for column, edges in self.edges.items():
            known = np.flatnonzero(~np.isnan(values[:, column]))
            binned[known, column] = 1 + edges.searchsorted(values[known, column])
        for column, bins in self.levels.items():
            known = np.flatnonzero(values[:, column] < len(bins))
            binned[known, column] = bins[values[known, column].astype(np.intp)]
        return binned


@dataclass(frozen=True)
class Binned:
    bins: Bins
    cells: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, n_levels: np.ndarray) -> Self:
        bins = Bins.learn(values, n_levels)
        return cls(bins, bins.encode(values))


def _edges(cells: np.ndarray) -> np.ndarray:
    """Cut between neighbouring values, into bins of about equal numbers of rows."""
    distinct, counts = np.unique(cells, return_counts=True)
    most = int(np.clip(len(cells) // _ROWS_A_BIN, 16, N_BINS - 1))
    cuts = np.arange(len(distinct) - 1)
    if len(distinct) > most:
        # A value that many rows share needs only one bin, however many they are.
        filled = np.cumsum(np.minimum(counts, len(cells) / most))
        wanted = np.arange(1, most) * filled[-1] / most
        cuts = np.unique(np.minimum(filled.searchsorted(wanted), len(distinct) - 2))
    return distinct[cuts] / 2 + distinct[cuts + 1] / 2


def _level_bins(codes: np.ndarray, n_levels: int) -> np.ndarray:
    ranks = np.argsort(-np.bincount(codes, minlength=n_levels), kind="stable").argsort()
    return np.minimum(1 + ranks, N_BINS - 1).astype(np.uint8)
