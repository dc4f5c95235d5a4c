"""Which character separates the cells of delimited text, and how many cells a row has."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ssi.cells.notation import FIGURE
from tasks.common.errors import DataError
from tasks.tables.formats.lines import HEAD_BYTES, first_rows, has_text
from tasks.tables.formats.text import Text
from tasks.tables.layout.header import HEAD_ROWS, find_header, is_labels, named_in

# In order of preference: a comma is the likeliest to be part of a value.
_DELIMITERS = ("\t", ";", "|", ",")
_FEW_ROWS = 8
_ALIGNED_FIGURES = re.compile(rb"\d  +[-.\d]")


class _Fit(NamedTuple):
    """How well a delimiter explains the first rows. Higher is better."""

    named: int = 0
    splits: bool = False
    regular_rows: int = 0
    is_labels: bool = False
    nearness: int = 0


def find_delimiter(content: Text, name: str, expected: Sequence[str]) -> tuple[str, Text]:
    """The delimiter, and the content without the spaces that only align its columns."""
    start = content.block(0, HEAD_BYTES)
    used = [mark for mark in _DELIMITERS if mark == "," or mark.encode() in start]
    if used == [","] and b" " not in start:
        return ",", content
    heads = {mark: _head(content, mark, name) for mark in used}
    best = max(used, key=lambda mark: _fit(heads[mark], mark, expected))
    fit = _fit(heads[best], best, expected)
    is_aligned = best == "\t" and _ALIGNED_FIGURES.search(start[:1000])
    is_sound = fit.splits and 2 * fit.regular_rows >= len(heads[best]) - 1 and not is_aligned
    if is_sound and (fit.named or fit.nearness == 0):
        return best, content
    is_exact = _has_one_space_a_cell(start)
    if is_exact:
        rows = [line.split(" ") for line in start.decode().splitlines()[:HEAD_ROWS]]
    else:
        rows = _head(Text([_single_spaced(start)]), " ", name)
    # A comma in every row's values can look like the delimiter, and the header like a title.
    if is_sound and len(set(map(len, rows))) > 1:
        return best, content
    if _are_columns(rows, expected) and _fit(rows, " ", expected)[:3] >= fit[:3]:
        return " ", content if is_exact else Text(map(_single_spaced, content.blocks()))
    return best, content


def _head(content: Text, delimiter: str, name: str) -> list[list[str]]:
    head: list[list[str]] = []
    try:
        head.extend(row.cells for row in first_rows(content, delimiter, name))
    except DataError:
        # If this delimiter is chosen anyway, reading with it reports the cause.
        head = head or [content.read(0, HEAD_BYTES).decode(errors="ignore").split(delimiter, 9)]
    return [row for row in head if has_text(row)]


def _fit(rows: list[list[str]], delimiter: str, expected: Sequence[str]) -> _Fit:
    if not rows:
        return _Fit()
    header_row = find_header(rows, expected)
    header, body = rows[header_row], rows[header_row + 1 :]
    if len(header) == 1:
        return _Fit(named_in(header, expected), is_labels=delimiter == ",")
    width = row_width(header, body)
    regular = sum(len(row) == width for row in body)
    # Names that hold a likelier delimiter may be several names, as in `geo<tab>2016<tab>2017`.
    likelier = _DELIMITERS[: _DELIMITERS.index(delimiter)] if delimiter in _DELIMITERS else ()
    are_names = is_labels(header) and not any(mark in "".join(header) for mark in likelier)
    return _Fit(named_in(header, expected), True, regular, are_names, -header_row)


def _are_columns(rows: list[list[str]], expected: Sequence[str]) -> bool:
    """Whether spaces separate columns here, and not just the words of a single column."""
    widths = Counter(map(len, rows))
    usual = max(widths, key=widths.__getitem__, default=0)
    regular = [row for row in rows if len(row) == usual]
    if usual < 2 or 2 * len(regular) <= len(rows):
        return False
    if named_in(rows[find_header(rows, expected)], expected):
        return True
    figures = (
        sum(bool(FIGURE.fullmatch(cell)) for cell in cells) for cells in zip(*regular, strict=True)
    )
    if 2 * max(figures) > len(regular):
        return usual > 2 or len(rows[0]) == usual
    return len(regular) == len(rows) and (usual > 2 or len(rows) > _FEW_ROWS)


def _has_one_space_a_cell(start: bytes) -> bool:
    """Whether every line has as many spaces as the header. Two then enclose an empty cell."""
    header, *lines = start.splitlines()
    spaces = header.count(b" ")
    return spaces == len(header.split()) - 1 and all(line.count(b" ") == spaces for line in lines)


def _single_spaced(content: bytes) -> bytes:
    content = re.sub(rb"(?m)^[ \t]+|(?<![ \t])[ \t]+$", b"", content)
    if b'"' not in content:
        return re.sub(rb"[ \t]{2,}|\t", b" ", content)
    return re.sub(rb'("[^"\n]*")|[ \t]+', lambda match: match[1] or b" ", content)


def row_width(header: Sequence[str], body: list[list[str]]) -> int:
    """How many cells a row has. Some exporters end only the rows, or only the header, in `,`."""
    named = max(position for position, name in enumerate(header) if name.strip()) + 1
    widths = Counter(len(row) for row in body if has_text(row))
    usual = max(
        widths, key=lambda width: (widths[width], width == len(header)), default=len(header)
    )
    unnamed = any(has_text(row[len(header) :]) for row in body if len(row) == usual)
    return usual if usual >= named and not unnamed else len(header)
