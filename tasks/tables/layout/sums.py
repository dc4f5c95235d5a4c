"""Totals known by their arithmetic, whatever their label or its language."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.notation import readings
from tasks.tables.raw import RawTable

_MIN_TERMS = 8
_SAMPLE_ROWS = 2_000
_TRIED_COLUMNS = 30


def is_total(raw: RawTable, at: int, others: np.ndarray) -> bool:
    """Whether the row at `at` adds up the rows at `others`. A row with a key's digits does not."""
    row = raw.row(at)
    if re.search(r"\d", row[0]) or len(others) < 3:
        return False
    filled = [column for cell, column in zip(row, raw.cells.columns, strict=True) if cell]
    rows = np.append(others, at)
    lacks_label = not row[0] and pc.index(raw.cells[0].take(others), "").as_py() < 0
    if lacks_label and all(_ends_in_sum(column.take(rows), terms=3) for column in filled):
        return True
    # A sample spares nearly every file the reading of whole columns.
    sample = np.append(others[:: 1 + len(others) // _SAMPLE_ROWS], at)
    figures = [column for column in filled if re.search(r"\d", column[at].as_py())]
    return any(
        _ends_in_largest(column.take(sample)) and _ends_in_sum(column.take(rows), terms=_MIN_TERMS)
        for column in figures[:_TRIED_COLUMNS]
    )


def _either_reading(cells: pa.ChunkedArray) -> tuple[np.ndarray, np.ndarray]:
    found = readings(cells.combine_chunks())
    return found.with_point, found.with_comma


def _ends_in_largest(cells: pa.ChunkedArray) -> bool:
    """Small values of both signs often add up to one of themselves by chance."""
    sizes = (np.nan_to_num(np.abs(values)) for values in _either_reading(cells))
    return any(size[-1] > size[:-1].max() for size in sizes)


def _ends_in_sum(cells: pa.ChunkedArray, *, terms: int) -> bool:
    return any(
        np.count_nonzero(np.nan_to_num(values)) > terms
        and np.isclose(np.nansum(values[:-1]), values[-1], atol=0 if values[-1] else 1e-8)
        for values in _either_reading(cells)
    )
