"""Find the table on a page made for people: below the titles, and above the totals."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import counted, flags, shown
from tasks.tables.chunks import ChunkedTable, outline_of, with_lines
from tasks.tables.layout.header import Header
from tasks.tables.layout.likeness import Row
from tasks.tables.layout.neighbours import start_of_table_below, without_table_beside
from tasks.tables.layout.non_records import find_non_records
from tasks.tables.layout.page import Body, Page, blank_rows, rows_like
from tasks.tables.raw import RawTable

_VALUE = re.compile(r"-?\d+[.,]\d+")


def trim(outline: RawTable, page: Page, header: Header, expected: Sequence[str]) -> ChunkedTable:
    """The table without titles, totals and other tables, with a warning for each."""
    outline = without_table_beside(outline, page, expected)
    name, form, names = outline.name, outline.form, [title.strip() for title in outline.header]
    blank, repeats = _blanks_and_repeats(page, names)
    body = Body(len(page), np.union1d(blank, repeats))
    notes, blank_lines = list(outline.notes), form.blank_lines
    if header.titles:
        notes.append(f"{name}: skipped {counted(header.titles, 'line')} above the header.")
    if (below := start_of_table_below(page, body, names)) is not None:
        notes.append(
            f"{outline.place(page.line(below))}: skipped a second table, of "
            f"{counted(len(body) - int(body.count_before(below)), form.unit)}. To read that one "
            f"instead, give its header's {form.unit} as 'header:' in ssi.yaml, or with --header."
        )
        body, repeats = body.before(below), repeats[repeats < below]
        last = page.line(body[len(body) - 1])
        blank_lines = [line for line in blank_lines if line < last]
    used = _columns_in_use(page, body, names)  # A table may start in a later column.
    page.keep_columns(used)
    non_records = find_non_records(page, body, repeats, has_header=not header.is_made_up)
    body = body.without(non_records)
    blank_lines = _away_from(blank_lines, map(page.line, non_records))

    if value := next((title for title in outline.header if _VALUE.fullmatch(title.strip())), None):
        notes.append(f"{name} has a column called {shown(value)}. Is its header row missing?")
    if len(repeats):
        notes.append(f"{outline.place(page.line(repeats[0]))}: skipped a repeat of the header.")
    for what, count in Counter(non_records[index] for index in sorted(non_records)).items():
        first = min(index for index in non_records if non_records[index] == what)
        more = f", and {count - 1:,} more" if count > 1 else ""
        notes.append(f"{outline.place(page.line(first))}: skipped {what}{more}.")

    still_used = _columns_in_use(page, body, [names[index] for index in used])
    page.keep_columns(still_used)
    kept = [used[index] for index in still_used]
    stored = [form.stored[index] for index in kept if form.stored]
    hints = replace(
        form, broken=_still_there(form.broken, page, body), stored=stored, blank_lines=blank_lines
    )
    outline = outline_of(name, [names[index] for index in kept], hints, notes)
    return ChunkedTable(outline, len(body), lambda: _records(page, body))


def _away_from(blank_lines: Sequence[int], skipped: Iterable[int]) -> list[int]:
    """The blank lines that may be empty records. Those beside a skipped line only set it apart."""
    kept = set(blank_lines)
    for line, step in itertools.product(skipped if kept else (), (-1, 1)):
        kept.difference_update(
            list(itertools.takewhile(kept.__contains__, itertools.count(line + step, step)))
        )
    return sorted(kept)


def _records(page: Page, body: Body) -> Iterator[pa.Table]:
    for start, columns, lines in page.parts():
        table, kept = with_lines(columns, lines), body.among(start, len(lines))
        yield table if kept.all() else table.filter(kept)


def _blanks_and_repeats(page: Page, names: Row) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the blank rows, and of those that repeat the header."""
    blanks, repeats = [np.arange(0)], [np.arange(0)]
    for start, columns, _ in page.parts():
        is_blank = blank_rows(columns)
        blanks.append(start + np.flatnonzero(is_blank))
        repeats.append(start + np.flatnonzero(rows_like(columns, names) & ~is_blank))
    return np.concatenate(blanks), np.concatenate(repeats)


def _columns_in_use(page: Page, body: Body, names: Row) -> list[int]:
    unused = {position for position, name in enumerate(names) if not name}
    for table in _records(page, body) if unused else ():
        unused = {position for position in unused if not _has_text(table[position])}
    return [position for position in range(len(names)) if position not in unused]


def _still_there(broken: list[tuple[int, str]], page: Page, body: Body) -> list[tuple[int, str]]:
    left_out: set[int] = set()
    sought = np.array([line for line, _ in broken])
    for start, _, lines in page.parts() if broken else ():
        gone = lines[~body.among(start, len(lines))]
        left_out.update(gone[np.isin(gone, sought)].tolist())
    return [(line, reason) for line, reason in broken if line not in left_out]


def _has_text(column: pa.ChunkedArray) -> bool:
    return bool(flags(pc.not_equal(pc.utf8_trim_whitespace(column), "")).any())
