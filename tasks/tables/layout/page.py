"""Find the table on a page made for people: below the titles, and above the totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import counted, flags, shown
from tasks.tables.layout.header import Header
from tasks.tables.layout.likeness import Row
from tasks.tables.layout.neighbours import start_of_table_below, without_table_beside
from tasks.tables.layout.non_records import find_non_records
from tasks.tables.raw import RawTable, by_position

_VALUE = re.compile(r"-?\d+[.,]\d+")


def trim(raw: RawTable, header: Header, expected: Sequence[str]) -> RawTable:
    """Leave out what is on the page but not in the table, and say what that was."""
    raw = without_table_beside(raw, expected)
    blank = blank_rows(raw.cells)
    repeated = _rows_like(raw.cells, [name.strip() for name in raw.header]) & ~blank
    body = np.flatnonzero(~blank & ~repeated)
    notes = []
    if header.titles:
        notes.append(f"{raw.name}: skipped {counted(header.titles, 'line')} above the header.")
    hollow = raw.form.hollow
    if (below := start_of_table_below(raw, body)) is not None:
        notes.append(
            f"{raw.place(raw.lines[below])}: skipped a second table, of "
            f"{counted(int((body >= below).sum()), raw.form.unit)}. To read that one instead, give "
            f"its header's {raw.form.unit} as 'header:' in ssi.yaml, or with --header."
        )
        body, repeated[below:] = body[body < below], False
        hollow = [line for line in hollow if line < raw.lines[body[-1]]]
    non_records = find_non_records(raw, body, repeated, has_header=not header.is_made_up)
    body = body[~np.isin(body, list(non_records))]

    if value := next((name for name in raw.header if _VALUE.fullmatch(name.strip())), None):
        notes.append(f"{raw.name} has a column called {shown(value)}. Is its header row missing?")
    if repeated.any():
        notes.append(f"{raw.place(raw.lines[repeated][0])}: skipped a repeat of the header.")
    for what, count in Counter(non_records[at] for at in sorted(non_records)).items():
        first = min(at for at in non_records if non_records[at] == what)
        more = f", and {count - 1:,} more" if count > 1 else ""
        notes.append(f"{raw.place(raw.lines[first])}: skipped {what}{more}.")

    lines = raw.lines[body]
    left_out = set(np.delete(raw.lines, body).tolist())
    broken = [(line, reason) for line, reason in raw.form.broken if line not in left_out]
    cells = raw.cells if len(body) == len(raw.lines) else raw.cells.take(body)
    kept = [at for at, name in enumerate(raw.header) if name.strip() or _has_text(cells[at])]
    stored = [raw.form.stored[at] for at in kept if raw.form.stored]
    return RawTable(
        raw.name,
        tuple(raw.header[at].strip() for at in kept),
        by_position([cells[at] for at in kept]),
        lines,
        (*raw.notes, *notes),
        replace(raw.form, broken=broken, stored=stored, hollow=hollow).as_text(),
    )


def _has_text(column: pa.ChunkedArray) -> bool:
    return bool(flags(pc.not_equal(pc.utf8_trim_whitespace(column), "")).any())


def blank_rows(cells: pa.Table) -> np.ndarray:
    return _rows_like(cells, [""] * cells.num_columns)


def _rows_like(cells: pa.Table, row: Row) -> np.ndarray:
    """Which rows equal `row`, apart from spaces. Most are ruled out by the first column."""
    alike = np.ones(cells.num_rows, dtype=bool)
    for column, text in zip(cells.columns, row, strict=True):
        if not alike.any():
            break
        candidates = column if alike.all() else column.filter(alike)
        alike[alike.copy()] = flags(pc.equal(pc.utf8_trim(candidates, " \t\xa0\ufeff"), text))
    return alike
