"""Which of a page's first rows holds the names of the columns, if any does."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import takewhile

from ssi.cells.gaps import NUMBER_GAP_WORDS
from ssi.cells.notation import FIGURE
from ssi.cells.spelling import fold, shown
from tasks.common.errors import Place
from tasks.config.reading import HeaderRow
from tasks.tables.choices import UndecidedError
from tasks.tables.layout.grids import grid_names
from tasks.tables.layout.likeness import Row, Sign, is_heading, signs_of

HEAD_ROWS = 200
_PREAMBLE_ROWS = 12
_SERIAL_CODE = re.compile(r"[^\W\d]{0,8}[ ._]?\d+[a-z]?|[A-Z]{1,2}")


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    # Among the first rows: how many with text stand above it, and where the records start.
    titles: int
    body: int
    is_made_up: bool = False


def settle_header(
    head: Sequence[Row], places: Sequence[Place], chosen: HeaderRow, expected: Sequence[str]
) -> Header:
    """The header among the first rows, of which at least one is not blank."""
    has_text = [any(map(str.strip, row)) for row in head]
    if chosen == "none":
        widths = [len(row) for row, is_filled in zip(head, has_text, strict=True) if is_filled]
        width = max(widths, key=widths.count) if places[0].unit == "line" else max(widths)
        names = tuple(f"column_{number + 1}" for number in range(width))
        return Header(names, 0, has_text.index(True), is_made_up=True)
    if chosen is None:
        index = find_header(head, expected)
        if grid := _grid(head, index, expected) or _grid(head, index - 1, expected, is_sure=False):
            return grid
        if not named_in(head[index], expected):
            _check_is_header(head[index], head[index + 1 :], places[index])
    else:
        lines = [place.line for place in places]
        if chosen not in lines or not has_text[index := lines.index(chosen)]:
            place = Place(places[0].file, chosen, unit=places[0].unit)
            raise UndecidedError("this is given as the header, but has no names.", place, "header")
        if grid := _grid(head, index, expected):
            return grid
    return Header(tuple(head[index]), sum(has_text[:index]), index + 1)


def _grid(
    head: Sequence[Row], index: int, expected: Sequence[str], *, is_sure: bool = True
) -> Header | None:
    """The header, if it is the row at `index` and the next. Unless `is_sure`, it may be a title."""
    if not 0 <= index < len(head) - 1:
        return None
    records = head[index + 2 :] if is_sure else ()
    names = grid_names(head[index], head[index + 1], records, _folded(tuple(expected)))
    titles = sum(any(map(str.strip, row)) for row in head[:index])
    return Header(names, titles, index + 2) if names else None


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
    counts = [named_in(row, expected) for row in head]
    return counts.index(max(counts)) if max(counts) > counts[guess] else guess


def _likeliest_header(head: Sequence[Row]) -> int:
    filled = [len({cell.strip() for cell in row} - {""}) for row in head]
    # An index column that pandas or R wrote has no name.
    widths = [n + (n > 1 and not row[0].strip()) for n, row in zip(filled, head, strict=True)]
    best = next(index for index, width in enumerate(widths) if width > max(widths) / 2)
    in_body = False
    for index in range(best + 1, min(best + _PREAMBLE_ROWS, len(head) - 1)):
        if not is_labels(head[index]):
            in_body = in_body or (widths[index] > max(widths) / 2 and is_labels(head[best]))
        elif any(_has_figure(row) for row in head[index + 1 : index + 3]):
            is_wider = widths[index] > widths[best] and not in_body
            starts_afresh = widths[index] >= widths[best] and not filled[index - 1]
            if is_wider or (starts_afresh and _heads_figures(head[index], head[index + 1])):
                best, in_body = index, False
    return best + _has_names_below_codes(head[best:])


def _has_figure(row: Row) -> bool:
    return any(FIGURE.fullmatch(cell) for cell in row)


def _heads_figures(row: Row, below: Row) -> bool:
    return any(a.strip() and FIGURE.fullmatch(b) for a, b in zip(row, below, strict=False))


def _has_names_below_codes(rows: Sequence[Row]) -> bool:
    """Whether the second row holds the real names, as ID and AGE below X1 and X2."""
    codes = [cell.strip() for cell in rows[0] if cell.strip()]
    if len(rows) < 4 or sum(bool(_SERIAL_CODE.fullmatch(code)) for code in codes) < 0.8 * len(
        codes
    ):
        return False
    names = [cell.strip() for cell in rows[1] if cell.strip()]
    words = sum(len(name.split()) for name in names)
    return (
        len(set(names)) == len(names) >= len(codes)
        and is_labels(names)
        and words <= 3 * len(names) <= sum(map(len, names))
        and not any(name.endswith("?") for name in names)
        and is_heading(rows[1], rows[2:])
    )


def _check_is_header(row: Row, records: Sequence[Row], place: Place) -> None:
    """Refuse a first row that reads like the rows below it."""
    unbroken = list(takewhile(any, records))
    records = unbroken if len(unbroken) > 2 else records  # Another table may follow a blank row.
    others = [other for other in records if other != row]
    # Joined files repeat their header, but not as often as a record of a few categories repeats.
    if len(records) - len(others) > 1 + len(records) / 5:
        others = list(records)
    # Further rows of a header, which may echo this one, come first.
    echoes = len(list(takewhile(is_labels, others[:3])))
    if not (is_labels(row) and echoes <= 2 and any(map(_has_figure, others[echoes:]))):
        echoes = 0
    signs = signs_of(row, others[max(echoes, min(2, len(others) // 4)) :])
    like, unlike = 2 * signs[Sign.FIGURE] + signs[Sign.FAMILIAR], signs[Sign.STRANGE]
    if like > unlike + 3 * signs[Sign.NAME]:
        value = next((cell for cell in row if FIGURE.fullmatch(cell)), max(row, key=len))
        raise UndecidedError(
            "expected the names of the columns, but found values, so the header seems missing.",
            place,
            "header",
            quote=f"One is {shown(value.strip())}.",
            advice="If the file has no header, give the source 'header: none' in ssi.yaml, or use "
            "--header none. The columns are then called column_1, column_2 and so on. "
            f"Otherwise give the header's {place.unit} in place of none.",
        )
