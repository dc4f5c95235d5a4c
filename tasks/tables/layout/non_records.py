"""Rows below the header that are not records: units, questions, titles, totals and legends."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pyarrow.compute as pc

from ssi.cells.gaps import NUMBER_GAP_WORDS
from ssi.cells.notation import FIGURE
from ssi.cells.spelling import UNCALCULATED, flags, fold, shown
from tasks.tables.layout.likeness import Row, Sign, is_heading, signs_of
from tasks.tables.layout.page import Body, Page, blank_rows
from tasks.tables.layout.sums import is_total

_PEER_ROWS = 200
_FOOTER_ROWS = 10
_HEADING_ROWS = 4
_LEGEND_ROWS = 50
_MOST_TITLES = 1_000

_RULE = re.compile(r"[-=`*_]{3,}")
_FOOTNOTE = re.compile(r"([*#†]+|\w+:) ")
_LABEL = re.compile(r".*(:|\((labels?|codes?)\))", re.IGNORECASE)
_LEGEND_TITLE = re.compile(r"((foot)?notes|legend|key|symbols|abbreviations) ?:?")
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
    for find in (_legend, _footers, *([_leading] if has_header else []), _section_titles):
        non_records |= (found := find(page, body))
        body = body.without(found)
    return non_records


def _titles(page: Page, body: Body, repeats: np.ndarray) -> dict[int, str]:
    """The titles of blocks: lone phrases between a blank row and a repeat of the header."""
    above = body.count_before(repeats[:_PEER_ROWS]) - 1
    return {
        int(body[index]): "a title"
        for index in above[above > 0]
        if _follows_a_break(page, body, body[index])
        and not FIGURE.fullmatch((row := page.row(body[index]))[0])
        and row[1:]
        and not any(row[1:])
    }


def _section_titles(page: Page, body: Body) -> dict[int, str]:
    """The rows that hold only a label which is unlike the first column's values."""
    lone: list[int] = []
    for start, columns, lines in page.parts():
        if len(columns) > 2 and len(lone) < _MOST_TITLES:
            rows = np.flatnonzero(blank_rows(columns[2:]) & body.among(start, len(lines)))
            lone += (
                start + rows[flags(pc.match_substring_regex(columns[0].take(rows), r"\pL"))]
            ).tolist()
    lone = lone[:_MOST_TITLES]
    top = body.without(lone)[:_PEER_ROWS]
    if not (lone and len(top)):
        return {}
    peers = [[text] for text in page.column(0, top).to_pylist()]
    are_numbered = _are_figures([text for [text] in peers])
    are_codes = are_numbered and not any(" " in text.strip() for [text] in peers)
    has_breaks = 2 * sum(_follows_a_break(page, body, index) for index in top[:20]) > len(top[:20])
    titles = {}
    for index in lone:
        first, second, *_ = page.row(index)
        is_apart = not has_breaks and _follows_a_break(page, body, index)
        is_apart |= index == body[0] and are_numbered and not re.search(r"\d", first)
        is_label = all(map(_LABEL.fullmatch, filter(None, (first, second))))
        if is_label or (not second and (is_apart or _is_remark(first, are_codes))):
            signs = signs_of([first], peers)
            if signs and not _is_like(signs) and not _occurs_above(page, index, 0):
                titles[index] = f"a title or remark, {shown(first)}"
    return titles


def _legend(page: Page, body: Body) -> dict[int, str]:
    """The closing rows that pair signs with their meanings, below a blank row or a label."""
    last = body[max(len(body) - _LEGEND_ROWS, 1) :]
    rows = dict(zip(last.tolist(), page.rows(last), strict=True))
    run = list(takewhile(lambda index: _is_entry(rows[index]), reversed(rows)))[::-1]
    for position, start in enumerate(run):
        if _follows_a_break(page, body, start) or _LABEL.fullmatch(rows[start][0]):
            records = page.rows(body.before(start)[:_PEER_ROWS])
            entries = [rows[index] for index in run[position:]]
            meanings = [signs_of(["", row[1]], records) for row in entries if row[1]]
            is_titled = not entries[0][1] and not _is_like(signs_of(entries[0], records))
            is_odd = is_titled or all(signs[Sign.NAME] for signs in meanings)
            has_keys = any(signs_of(row[:1], records)[Sign.FAMILIAR] for row in entries)
            is_named = _LEGEND_TITLE.fullmatch(fold(entries[0][0]))
            if (
                (meanings or is_named)
                and is_odd
                and not has_keys
                and not any(map(_is_like, meanings))
            ):
                return dict.fromkeys(run[position:], f"a legend, {shown(entries[0][0])}")
    return {}


def _is_entry(row: Row) -> bool:
    return len(row) > 2 and not any(row[2:]) and not FIGURE.fullmatch(row[1])


def _is_like(signs: Counter[Sign]) -> bool:
    return bool(signs[Sign.FIGURE] or signs[Sign.FAMILIAR])


def _follows_a_break(page: Page, body: Body, index: int) -> bool:
    before = int(body.count_before(index))
    return before > 0 and page.line(index) > page.line(body[before - 1]) + 1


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
    if len(body) < 2:
        return {}
    drawn = "".join(page.row(body[0]))
    if re.fullmatch("[-=+:]+", drawn) and any(map(_RULE.search, page.row(body[0]))):
        return {int(body[0]): "a rule"}
    if headings := _headings(page, body):
        return headings
    what = len(body) > 2 and _sums(page, body[0], body.without([body[0]]))
    return {int(body[0]): what} if what else {}


def _headings(page: Page, body: Body) -> dict[int, str]:
    """Further rows of the header, such as `, EUR, kg` or the questions of a survey."""
    if any(map(FIGURE.fullmatch, page.row(body[0]))):
        return {}
    rows = page.rows(body[:_PEER_ROWS])
    for depth in range(min(_HEADING_ROWS, len(rows) - 1), 0, -1):
        if all(is_heading(row, rows[depth:]) for row in reversed(rows[:depth])):
            return {
                int(index): f"a further row of the header, {shown(', '.join(filter(None, row)))}"
                for index, row in zip(body[:depth], rows[:depth], strict=True)
            }
    return {}
