"""Rows below the header that are not records: units, questions, totals and remarks."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from ssi.cells.gaps import NUMBER_GAP_WORDS
from ssi.cells.notation import FIGURE
from ssi.cells.spelling import UNCALCULATED, flags, fold, shown
from tasks.tables.layout.likeness import is_heading
from tasks.tables.layout.page import Body, Page
from tasks.tables.layout.sums import is_total

_PEER_ROWS = 200
_FOOTER_ROWS = 10
_HEADING_ROWS = 4

_RULE = re.compile(r"[-=`*_]{3,}")
_FOOTNOTE = re.compile(r"([*#†]+|\w+:) ")
_SUBTOTAL = r"(?i)^\s*(sub[- ]?total|zwischensumme|小计)"
_TOTAL = re.compile(
    r"(grand ?)?(totals?|totale|totaal|sum|summe|gesamt|gesamtsumme|somme|suma|average"
    r"|gesamtergebnis|итого|合计|总计|合計|總計)( ?\(.*\))? ?:?(?P<more> .*)?"
)
_STATISTIC = re.compile(r"(mean|median|avg|count|std|st\.? ?dev|minimum|maximum|mittelwert) ?:?")


def find_non_records(
    page: Page, body: Body, repeats: np.ndarray, *, has_header: bool
) -> dict[int, str]:
    """A description of each row of `body` that is not a record, by position.

    `repeats` are the positions of the rows that repeat the header.
    """
    non_records = _subtotals(page, body) | _titles(page, body, repeats)
    body = body.without(non_records)
    non_records |= (footers := _footers(page, body))
    return non_records | (_leading(page, body.without(footers)) if has_header else {})


def _titles(page: Page, body: Body, repeats: np.ndarray) -> dict[int, str]:
    """The titles of blocks: lone phrases between a blank row and a repeat of the header."""
    above = body.count_before(repeats[:_PEER_ROWS]) - 1
    return {
        int(body[index]): "a title"
        for index in above[above > 0]
        if page.line(body[index]) > page.line(body[index - 1]) + 1
        and not FIGURE.fullmatch((row := page.row(body[index]))[0])
        and row[1:]
        and not any(row[1:])
    }


def _are_figures(cells: Sequence[str]) -> bool:
    return all(
        re.search(r"\d", cell) or fold(cell) in NUMBER_GAP_WORDS or cell == UNCALCULATED
        for cell in cells
    )


def _subtotals(page: Page, body: Body) -> dict[int, str]:
    subtotals: dict[int, str] = {}
    for start, columns, lines in page.parts():
        is_labelled = flags(pc.match_substring_regex(columns[0], _SUBTOTAL))
        rows = start + np.flatnonzero(is_labelled & body.among(start, len(lines)))
        subtotals |= {
            index: "a subtotal" for index in rows.tolist() if _are_figures(page.row(index)[1:])
        }
    return subtotals


def _footers(page: Page, body: Body) -> dict[int, str]:
    footers: dict[int, str] = {}
    top = body[: min(max(1, len(body) - _FOOTER_ROWS), _PEER_ROWS)]
    for count in range(len(body) - 1, max(0, len(body) - 1 - _FOOTER_ROWS), -1):
        index = int(body[count])
        what = _footer(page, index, top) or _sums(page, index, body.before(index))
        if what is None:
            break
        footers[index] = what
    return footers


def _footer(page: Page, index: int, top: np.ndarray) -> str | None:
    row = page.row(index)
    position = next((position for position, cell in enumerate(row) if cell), 0)
    first, others = row[position], [cell for cell in row[position + 1 :] if cell]
    # In a column of single words a phrase stands out; among names, Total Energies is one more.
    peers = page.column(position, top).to_pylist()
    stands_out = not any(" " in peer.strip() for peer in peers)
    total = _TOTAL.fullmatch(fold(first))
    if _RULE.fullmatch(first) and not others:
        return "a rule"
    if total and (stands_out or not total["more"]) and _are_figures(others):
        what = "a row of totals"
    elif _is_statistic(first, peers) and others and _are_figures(others):
        what = "a row of statistics"
    elif row[1:] and position == 0 and not others and _is_remark(first, stands_out):
        what = "a remark"
    else:
        return None
    return None if _occurs_above(page, index, position) else f"{what}, {shown(first)}"


def _occurs_above(page: Page, index: int, position: int) -> bool:
    cell = page.column(position, np.array([index]))[0]
    return any(
        0 <= pc.index(columns[position], cell).as_py() < index - start
        for start, columns, _ in page.parts()
    )


def _is_statistic(text: str, peers: Sequence[str]) -> bool:
    """Whether a label names a statistic. Max and Min are also names, unless keys have digits."""
    if fold(text) in ("min", "max"):
        return _are_figures(peers)
    return bool(_STATISTIC.fullmatch(fold(text)))


def _is_remark(text: str, stands_out: bool) -> bool:
    is_phrase = " " in text and not FIGURE.fullmatch(text)
    return bool(_FOOTNOTE.match(text)) or (is_phrase and stands_out)


def _sums(page: Page, index: int, others: Body) -> str | None:
    if not is_total(page, index, others):
        return None
    label = page.row(index)[0]
    return f"a row of totals, {shown(label)}" if label else "a row of totals"


def _leading(page: Page, body: Body) -> dict[int, str]:
    """The rows between the header and the first record."""
    if len(body) < 3:
        return {}
    drawn = "".join(page.row(body[0]))
    if re.fullmatch("[-=+:]+", drawn) and any(map(_RULE.search, page.row(body[0]))):
        return {int(body[0]): "a rule"}
    if headings := _headings(page, body):
        return headings
    what = _sums(page, body[0], body.without([body[0]]))
    return {int(body[0]): what} if what else {}


def _headings(page: Page, body: Body) -> dict[int, str]:
    """Further rows of the header, such as `, EUR, kg` or the questions of a survey."""
    if any(map(FIGURE.fullmatch, page.row(body[0]))):
        return {}
    rows = page.rows(body[:_PEER_ROWS])
    for depth in range(min(_HEADING_ROWS, len(rows) - 2), 0, -1):
        if all(is_heading(row, rows[depth:]) for row in reversed(rows[:depth])):
            return {
                int(index): f"a further row of the header, {shown(', '.join(filter(None, row)))}"
                for index, row in zip(body[:depth], rows[:depth], strict=True)
            }
    return {}
