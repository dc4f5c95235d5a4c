"""Sample a table chunk by chunk. The sample does not depend on the size of the chunks."""

from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ssi.cells.spelling import flags
from tasks.common.blocks import FEWEST_OF_A_LEVEL, FEWEST_VALUES
from tasks.tables.chunks import ChunkedTable
from tasks.tables.raw import RawTable

_GOLDEN = (5**0.5 - 1) / 2


class RareValueSampler:
    """Flags the first few rows that have a value in a column, and those of each level."""

    def __init__(self) -> None:
        self._values, self._levels = Counter[Hashable](), dict[Hashable, pd.Series]()

    def values(self, column: Hashable, is_filled: np.ndarray) -> np.ndarray:
        wanted = FEWEST_VALUES - self._values[column]
        self._values[column] += int(is_filled.sum())
        return is_filled & (is_filled.cumsum() <= wanted)

    def levels(self, column: Hashable, cells: pd.Series) -> np.ndarray:
        codes, levels = cells.factorize()
        seen = self._levels.get(column, pd.Series(dtype=float))
        earlier = np.append(seen.reindex(levels).fillna(0), np.inf)[codes]
        self._levels[column] = seen.add(cells.value_counts(), fill_value=0)
        return earlier + cells.groupby(codes).cumcount().to_numpy() < FEWEST_OF_A_LEVEL


def ranks_by_position(start: int, count: int) -> np.ndarray:
    """Numbers between 0 and 1 that spread evenly, and follow no period that rows might have."""
    return np.arange(start, start + count) * _GOLDEN % 1


def sample_for_inference(chunks: ChunkedTable, size: int, first: int) -> RawTable:
    """The `first` rows, about `size` from all over, and some values of every column."""
    if chunks.count <= size:
        return chunks.whole()
    rare, chosen, start = RareValueSampler(), [], 0
    for raw in chunks:
        count = len(raw.lines)
        rows = ranks_by_position(start, count) < size / chunks.count
        rows[: max(first - start, 0)] = True
        for position, cells in enumerate(raw.cells.columns):
            rows |= rare.values(position, flags(pc.not_equal(cells, "")))
        chosen.append(rows)
        start += count
    return chunks.only(np.concatenate(chosen)).whole()
