"""Other tables on the same page: one that starts below a blank row, or beyond a blank column."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.notation import FIGURE
from ssi.cells.spelling import flags, matches, shown
from tasks.tables.chunks import outline_of
from tasks.tables.layout.header import HEAD_ROWS, named_in
from tasks.tables.layout.likeness import Row, Sign, is_heading, signs_of
from tasks.tables.layout.page import Body, Page
from tasks.tables.raw import RawTable

_TITLE_ROWS = 3
_MOST_TRIED = 50


def start_of_table_below(page: Page, body: Body, names: Row) -> int | None:
    """The position of the first row of `body` that belongs to another table."""
    for start in list(islice(_after_breaks(page, body), _MOST_TRIED)):
        rows = page.rows(body[start : start + _TITLE_ROWS + 2])
        titles = next(
            (index for index, row in enumerate(rows) if len(set(row) - {""}) > 1), len(rows)
        )
        is_repeat = 0 < titles < len(rows) and page.row(body[start + titles] - 1) == names
        if rows[titles + 1 :] and not is_repeat:
            records = page.rows(body[: min(start, HEAD_ROWS)])
            if _heads_another(rows[titles], rows[titles + 1], records, has_title=titles > 0):
                return int(body[start])
    return None


def _after_breaks(page: Page, body: Body) -> Iterator[int]:
    """The indexes in `body` of the rows that follow a skipped line and hold no amount."""
    last = 0
    for start, columns, lines in page.parts():
        body_rows = np.flatnonzero(body.among(start, len(lines)))
        candidates = body_rows[np.diff(lines[body_rows], prepend=last) > 1]
        last = lines[body_rows[-1]] if len(body_rows) else last
        # A file may have a blank line after every row, so most are ruled out at once.
        for column in columns:
            if len(candidates):
                cells = column.take(candidates)
                candidates = candidates[
                    ~matches(cells, r"-?[\d.,]+") | matches(cells, r"(19|20)\d\d")
                ]
        yield from (index for index in body.count_before(start + candidates).tolist() if index > 1)


def _heads_another(row: Row, below: Row, records: Sequence[Row], *, has_title: bool) -> bool:
    signs = signs_of(row, records)
    if signs[Sign.FIGURE] or not signs:
        return False
    if is_heading(row, records):
        return True
    has_years = sum(bool(FIGURE.fullmatch(cell)) for cell in row) > 1
    heads_figures = any(
        name and FIGURE.fullmatch(cell) and (has_years or not FIGURE.fullmatch(name))
        for name, cell in zip(row, below, strict=True)
    )
    # A record may have a word for a figure too, so something else must set the two rows apart.
    after = signs_of(below, records)
    is_narrower = _width(row) == _width(below) < max(map(_width, records))
    is_apart = has_title or is_narrower or after[Sign.NAME] + after[Sign.STRANGE] > 0
    return heads_figures and is_apart and not signs[Sign.FAMILIAR]


def _width(row: Row) -> int:
    return max((position + 1 for position, cell in enumerate(row) if cell), default=0)


def without_table_beside(outline: RawTable, page: Page, expected: Sequence[str]) -> RawTable:
    """Drop a second table that stands beside the first, from the outline and from `page`.

    Columns beyond a blank one are a second table if their rows are unbroken and end elsewhere.
    """
    header = outline.header
    unused = {position for position, name in enumerate(header) if not name.strip()}
    for _, columns, _ in page.parts() if unused else ():
        unused = {position for position in unused if not _filled([columns[position]]).any()}
    runs = groupby(range(len(header)), unused.__contains__)
    blocks = [list(positions) for is_unused, positions in runs if not is_unused]
    if len(blocks) < 2:
        return outline
    named = [named_in([header[position] for position in block], expected) for block in blocks]
    main = blocks[named.index(max(named))]
    main_rows = _extent(page, main)
    others = [
        block
        for block, count in zip(blocks, named, strict=True)
        if block is not main and not count and _stands_alone(page, block, main_rows)
    ]
    if not others:
        return outline
    left_out = {position for block in others for position in block}
    kept = [position for position in range(len(header)) if position not in left_out]
    names = ", ".join(filter(None, (header[position].strip() for position in sorted(left_out))))
    note = (
        f"{outline.name}: skipped a second table{f', {shown(names)},' if names else ''} beside "
        "the first. If they are one table, delete the blank column between them."
    )
    page.keep_columns(kept)
    form = replace(
        outline.form,
        stored=[outline.form.stored[position] for position in kept if outline.form.stored],
    )
    return outline_of(
        outline.name, [header[position] for position in kept], form, (*outline.notes, note)
    )


class _Extent(NamedTuple):
    """The rows that have text in some columns."""

    rows: int = 0
    first: int = 0
    last: int = 0


def _stands_alone(page: Page, block: list[int], main: _Extent) -> bool:
    if len(block) < 2 or not main.rows:
        return False
    rows, first, last = _extent(page, block)
    return last - first + 1 == rows and last != main.last


def _extent(page: Page, positions: list[int]) -> _Extent:
    extent = _Extent()
    for start, columns, _ in page.parts():
        if len(
            rows := start + np.flatnonzero(_filled([columns[position] for position in positions]))
        ):
            first = extent.first if extent.rows else int(rows[0])
            extent = _Extent(extent.rows + len(rows), first, int(rows[-1]))
    return extent


def _filled(columns: list[pa.ChunkedArray]) -> np.ndarray:
    """Which rows have text in any of them."""
    texts = map(pc.utf8_trim_whitespace, columns)
    return np.logical_or.reduce([flags(pc.not_equal(cells, "")) for cells in texts])
