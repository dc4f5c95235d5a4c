"""Recognise a row of totals by its sums, whatever its label."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.notation import readings
from tasks.tables.layout.page import Body, Page

_MIN_TERMS = 8
_SAMPLE_ROWS = 2_000
_TRIED_COLUMNS = 30


def is_total(page: Page, index: int, others: Body) -> bool:
    """Whether the row at `index` is the sum of `others`, and has no digit in its first cell."""
    row = page.row(index)
    if re.search(r"\d", row[0]) or len(others) < 3:
        return False
    filled = [position for position, cell in enumerate(row) if cell]
    lacks_label = not row[0] and all(
        pc.index(column, "").as_py() < 0 for column in _cells(page, 0, others)
    )
    if lacks_label and all(_is_sum(page, position, index, others, terms=3) for position in filled):
        return True
    # A sample spares nearly every file the reading of whole columns.
    figures = [position for position in filled if re.search(r"\d", row[position])]
    sample = page.rows(others[:: 1 + len(others) // _SAMPLE_ROWS]) if figures else []
    return any(
        _ends_in_largest([cells[position] for cells in (*sample, row)])
        and _is_sum(page, position, index, others, terms=_MIN_TERMS)
        for position in figures[:_TRIED_COLUMNS]
    )


def _cells(page: Page, position: int, rows: Body) -> Iterator[pa.ChunkedArray]:
    for start, columns, lines in page.parts():
        yield columns[position].filter(rows.among(start, len(lines)))


def _either_reading(cells: pa.ChunkedArray) -> np.ndarray:
    """The numbers with a decimal point and with a decimal comma, of shape (2, cells)."""
    numbers = readings(cells.combine_chunks())
    return np.array([numbers.with_point, numbers.with_comma])


def _ends_in_largest(cells: list[str]) -> bool:
    """Whether the last is the largest. Mixed signs often add up to a smaller one by chance."""
    sizes = np.nan_to_num(np.abs(_either_reading(pa.chunked_array([cells]))))
    return any(size[-1] > size[:-1].max() for size in sizes)


def _is_sum(page: Page, position: int, index: int, others: Body, *, terms: int) -> bool:
    totals = _either_reading(page.column(position, np.array([index])))[:, 0]
    sums, counts = np.zeros(2), (np.nan_to_num(totals) != 0).astype(int)
    for cells in _cells(page, position, others):
        values = np.nan_to_num(_either_reading(cells))
        sums, counts = sums + values.sum(axis=1), counts + np.count_nonzero(values, axis=1)
    is_equal = np.isclose(sums, totals, atol=np.where(totals == 0, 1e-8, 0))
    return bool((is_equal & (counts > terms)).any())
