"""Find the table on a page made for people: below the titles, and above the totals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.notation import FIGURE
from ssi.cells.spelling import NUMBER_GAP_WORDS, counted, flags, fold, shown
from tasks.common.errors import DataError, Place
from tasks.tables.layout.non_records import find_non_records
from tasks.tables.raw import RawTable, by_position

HEAD_ROWS = 200
_PREAMBLE_ROWS = 12
_VALUE = re.compile(r"-?\d+[.,]\d+")

Row = Sequence[str]


def named_in(row: Row, expected: Sequence[str]) -> int:
    return len(set(map(fold, row)) & _folded(tuple(expected))) if expected else 0


@lru_cache(maxsize=1)
def _folded(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(fold, names))


def is_labels(row: Row) -> bool:
    """Whether a row could be a header: it has text, and no figure or sign of a gap."""
    filled = [cell for cell in row if cell.strip()]
    return bool(filled) and not any(
        FIGURE.fullmatch(cell) or fold(cell) in NUMBER_GAP_WORDS for cell in filled
    )


def find_header(head: Sequence[Row], expected: Sequence[str]) -> int:
    """The header's position among the first rows, of which at least one is not blank."""
    guess = _likeliest_header(head)
    if not expected or named_in(head[guess], expected) == len(set(expected)):
        return guess
    found = [named_in(row, expected) for row in head]
    return found.index(max(found)) if max(found) > found[guess] else guess


def _likeliest_header(head: Sequence[Row]) -> int:
    filled = [len({cell.strip() for cell in row} - {""}) for row in head]
    # An index column that pandas or R wrote has no name.
    widths = [n + (n > 1 and not row[0].strip()) for n, row in zip(filled, head, strict=True)]
    best = next(at for at, width in enumerate(widths) if width > max(widths) / 2)
    in_body = False
    for at in range(best + 1, min(best + _PREAMBLE_ROWS, len(head) - 1)):
        if not is_labels(head[at]):
            in_body = in_body or (widths[at] > max(widths) / 2 and is_labels(head[best]))
        elif any(_has_figure(row) for row in head[at + 1 : at + 3]):
            is_wider = widths[at] > widths[best] and not in_body
            starts_afresh = widths[at] >= widths[best] and not filled[at - 1]
            if is_wider or (starts_afresh and _heads_figures(head[at], head[at + 1])):
                best, in_body = at, False
    return best


def _has_figure(row: Row) -> bool:
    return any(FIGURE.fullmatch(cell) for cell in row)


def _heads_figures(row: Row, below: Row) -> bool:
    return any(a.strip() and FIGURE.fullmatch(b) for a, b in zip(row, below, strict=False))


def check_is_header(row: Row, place: Place) -> None:
    """Refuse a first row of values. Years, or a count of the columns, are names."""
    figures = [cell.strip() for cell in row if FIGURE.fullmatch(cell)]
    if 2 * len(figures) < sum(bool(cell.strip()) for cell in row):
        return
    whole = [int(cell) for cell in figures if cell.isdecimal() and len(cell) < 5]
    are_years = all(1900 < it < 2100 for it in whole) and whole == sorted(set(whole))
    if len(whole) < len(figures) or not (are_years or all(b == a + 1 for a, b in pairwise(whole))):
        raise DataError(
            "expected the names of the columns, but found values.",
            place,
            quote=f"One is {shown(figures[0])}.",
            advice="Add a header row.",
        )


def trim(raw: RawTable, *, titles: int) -> RawTable:
    """Leave out what is on the page but not in the table, and say what that was."""
    blank = blank_rows(raw.cells)
    repeated = _rows_like(raw.cells, [name.strip() for name in raw.header]) & ~blank
    body = np.flatnonzero(~blank & ~repeated)
    non_records = find_non_records(raw, body)
    body = body[~np.isin(body, list(non_records))]

    notes = [f"{raw.name}: skipped {counted(titles, 'line')} above the header."] if titles else []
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
        replace(raw.form, broken=broken, stored=stored).as_text(),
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
