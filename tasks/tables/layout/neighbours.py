"""Other tables on the same page: one that starts below a blank row, or beyond a blank column."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow.compute as pc

from ssi.cells.notation import FIGURE
from ssi.cells.spelling import flags, matches, shown
from tasks.tables.layout.header import HEAD_ROWS, named_in
from tasks.tables.layout.likeness import Row, Sign, is_heading, signs_of
from tasks.tables.raw import RawTable, by_position

_TITLE_ROWS = 3
_MOST_TRIED = 50


def start_of_table_below(raw: RawTable, body: np.ndarray) -> int | None:
    """The position of the first row, among those at `body`, that belongs to another table."""
    breaks = np.flatnonzero(np.diff(raw.lines[body]) > 1) + 1
    for start in _without_amounts(raw, body, breaks[breaks > 1])[:_MOST_TRIED]:
        rows = raw.rows(body[start : start + _TITLE_ROWS + 2])
        titles = next((at for at, row in enumerate(rows) if len(set(row) - {""}) > 1), len(rows))
        is_repeat = titles and titles < len(rows) and _follows_repeat(raw, body, start + titles)
        if rows[titles + 1 :] and not is_repeat:
            records = raw.rows(body[: min(start, HEAD_ROWS)])
            if _heads_another(rows[titles], rows[titles + 1], records, has_title=titles > 0):
                return int(body[start])
    return None


def _without_amounts(raw: RawTable, body: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A file may have a blank line after every row, so most are ruled out at once."""
    for column in raw.cells.columns:
        if len(starts):
            cells = column.take(body[starts])
            starts = starts[~matches(cells, r"-?[\d.,]+") | matches(cells, r"(19|20)\d\d")]
    return starts


def _follows_repeat(raw: RawTable, body: np.ndarray, at: int) -> bool:
    return raw.row(body[at] - 1) == [name.strip() for name in raw.header]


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
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def without_table_beside(raw: RawTable, expected: Sequence[str]) -> RawTable:
    """Columns beyond a blank one are another table if their rows end elsewhere, with no hole."""
    is_used = [bool(name.strip()) or _filled(raw, [at]).any() for at, name in enumerate(raw.header)]
    runs = groupby(range(len(raw.header)), is_used.__getitem__)
    blocks = [list(positions) for used, positions in runs if used]
    if len(blocks) < 2:
        return raw
    named = [named_in([raw.header[at] for at in block], expected) for block in blocks]
    own = blocks[named.index(max(named))]
    own_rows = np.flatnonzero(_filled(raw, own))
    others = [
        block
        for block, count in zip(blocks, named, strict=True)
        if block is not own and not count and _stands_alone(raw, block, own_rows)
    ]
    if not others:
        return raw
    left_out = {at for block in others for at in block}
    kept = [at for at in range(len(raw.header)) if at not in left_out]
    names = ", ".join(filter(None, (raw.header[at].strip() for at in sorted(left_out))))
    note = (
        f"{raw.name}: skipped a second table{f', {shown(names)},' if names else ''} beside the "
        "first. If they are one table, delete the blank column between them."
    )
    stored = [raw.form.stored[at] for at in kept if raw.form.stored]
    return RawTable(
        raw.name,
        tuple(raw.header[at] for at in kept),
        by_position([raw.cells[at] for at in kept]),
        raw.lines,
        (*raw.notes, note),
        replace(raw.form, stored=stored).as_text(),
    )


def _stands_alone(raw: RawTable, block: list[int], own_rows: np.ndarray) -> bool:
    rows = np.flatnonzero(_filled(raw, block))
    if len(block) < 2 or not len(rows) or not len(own_rows):
        return False
    return bool(rows[-1] - rows[0] == len(rows) - 1 and rows[-1] != own_rows[-1])


def _filled(raw: RawTable, positions: list[int]) -> np.ndarray:
    """Which rows have text in any of those columns."""
    texts = (pc.utf8_trim_whitespace(raw.cells[at]) for at in positions)
    return np.logical_or.reduce([flags(pc.not_equal(cells, "")) for cells in texts])
