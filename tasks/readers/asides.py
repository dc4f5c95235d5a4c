"""Rows below the header that are not records: units, totals and remarks."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tasks.readers.notation import FIGURE, readings
from tasks.readers.raw import RawTable
from tasks.readers.spelling import NUMBER_GAP_WORDS, UNCALCULATED, flags, fold, shown

_PEER_ROWS = 200
_FOOTER_ROWS = 10

_RULE = re.compile(r"[-=`*_]{3,}")
_FOOTNOTE = re.compile(r"([*#†]+|\w+:) ")
_SUBTOTAL = r"(?i)^\s*(sub[- ]?total|zwischensumme|小计)"
_TOTAL = re.compile(
    r"(grand ?)?(totals?|totale|totaal|sum|summe|gesamt|gesamtsumme|somme|suma|average"
    r"|合计|总计)( ?\(.*\))? ?:?(?P<more> .*)?"
)


def find_asides(raw: RawTable, body: np.ndarray) -> dict[int, str]:
    """Among the rows at the positions `body`, what each row that is not a record is."""
    subtotals = _subtotals(raw, body)
    body = body[~np.isin(body, list(subtotals))]
    return subtotals | _footers(raw, body) | _units(raw, body)


def _row(raw: RawTable, at: int) -> list[str]:
    return [column[at].as_py().strip() for column in raw.cells.columns]


def _are_figures(cells: Sequence[str]) -> bool:
    return all(
        re.search(r"\d", cell) or fold(cell) in NUMBER_GAP_WORDS or cell == UNCALCULATED
        for cell in cells
    )


def _subtotals(raw: RawTable, body: np.ndarray) -> dict[int, str]:
    labelled = body[flags(pc.match_substring_regex(raw.cells[0], _SUBTOTAL))[body]]
    return {int(at): "a subtotal" for at in labelled if _are_figures(_row(raw, at)[1:])}


def _footers(raw: RawTable, body: np.ndarray) -> dict[int, str]:
    footers: dict[int, str] = {}
    top = body[: max(1, len(body) - _FOOTER_ROWS)][:_PEER_ROWS]
    for count in range(len(body) - 1, max(0, len(body) - 1 - _FOOTER_ROWS), -1):
        what = _footer(raw, body[count], top) or _bare_sums(raw, body[count], body[:count])
        if what is None:
            break
        footers[int(body[count])] = what
    return footers


def _footer(raw: RawTable, at: int, top: np.ndarray) -> str | None:
    row = _row(raw, at)
    position = next((position for position, cell in enumerate(row) if cell), 0)
    first, others = row[position], [cell for cell in row[position + 1 :] if cell]
    column = raw.cells[position]
    # In a column of single words a phrase stands out; among names, Total Energies is one more.
    stands_out = not any(" " in peer.strip() for peer in column.take(top).to_pylist())
    total = _TOTAL.fullmatch(fold(first))
    if _RULE.fullmatch(first) and not others:
        return "a rule"
    if total and (stands_out or not total["more"]) and _are_figures(others):
        what = "a row of totals"
    elif row[1:] and position == 0 and not others and _is_remark(first, stands_out):
        what = "a remark"
    else:
        return None
    is_a_value = pc.index(column, column[at]).as_py() < at
    return None if is_a_value else f"{what}, {shown(first)}"


def _is_remark(text: str, stands_out: bool) -> bool:
    is_phrase = " " in text and not FIGURE.fullmatch(text)
    return bool(_FOOTNOTE.match(text)) or (is_phrase and stands_out)


def _bare_sums(raw: RawTable, at: int, above: np.ndarray) -> str | None:
    """A row without the label that all others have, and with nothing but its columns' sums."""
    row = _row(raw, at)
    if row[0] or len(above) < 3 or pc.index(raw.cells[0].take(above), "").as_py() >= 0:
        return None
    for cell, column in zip(row, raw.cells.columns, strict=True):
        if cell and not _is_sum(column.take(np.append(above, at))):
            return None
    return "a row of totals"


def _is_sum(cells: pa.ChunkedArray) -> bool:
    """Whether the last cell is the sum of the others. A 0 or a 1 may be that by chance."""
    found = readings(cells.combine_chunks())
    return any(
        np.count_nonzero(np.nan_to_num(values)) > 3
        and np.isclose(np.nansum(values[:-1]), values[-1])
        for values in (found.with_point, found.with_comma)
    )


def _units(raw: RawTable, body: np.ndarray) -> dict[int, str]:
    """A first row such as `, EUR, kg`, whose only text stands above figures."""
    if len(body) < 3:
        return {}
    row = ["" if fold(cell) in NUMBER_GAP_WORDS else cell for cell in _row(raw, body[0])]
    if not any(row) or any(re.search(r"\d\d|^\W*\d", cell) for cell in row):
        return {}
    below = raw.cells.take(body[1:_PEER_ROWS])
    for cell, column in zip(row, below.columns, strict=True):
        values = [text for text in column.to_pylist() if fold(text) not in NUMBER_GAP_WORDS]
        if cell and not (values and all(map(FIGURE.fullmatch, values))):
            return {}
    return {int(body[0]): f"a row of units, {shown(', '.join(filter(None, row)))}"}
