"""CSV and its relatives. The delimiter and header are settled first, then every cell is text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ssi.cells.spelling import FORMULA_START, counted, matches
from tasks.common.errors import DataError, Place
from tasks.tables import limits
from tasks.tables.formats.to_text import from_rows
from tasks.tables.layout import page
from tasks.tables.raw import Hints, RawTable, by_position

# In order of preference: a comma is the likeliest to be part of a value.
DELIMITERS = ("\t", ";", "|", ",")
_HEAD_BYTES = 1_000_000


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]
    end: int  # The offset of the byte after it.


def read_delimited(
    content: bytes, delimiter: str | None, name: str, expected: Sequence[str]
) -> RawTable:
    """`content` is UTF-8, with lines that end in a line feed."""
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;]*\n', content, re.IGNORECASE):
        delimiter = delimiter or declared[1].decode()
        content = content[declared.end() - 1 :]
    delimiter = delimiter or _find_delimiter(content, name, expected)
    head = list(_head(content, delimiter, name))
    if not any(_has_text(row.cells) for row in head):
        raise DataError.of_file(name, f"has no header: its first {len(head)} lines are blank.")
    at = page.find_header([row.cells for row in head], expected)
    header = head[at]
    limits.check_shape(name, 0, len(header.cells))
    if not page.named_in(header.cells, expected):
        page.check_is_header(header.cells, Place(name, header.line))

    width = _width(header.cells, [row.cells for row in head[at + 1 :]])
    first_line = content.count(b"\n", 0, header.end) + 1
    broken: list[tuple[int, str]] = []
    cells = _parse_regular(content, header.end, delimiter, width, name)
    if cells is not None:
        lines = np.arange(first_line, first_line + cells.num_rows)
    else:
        rows = _rows(content, delimiter, name, start=header.end, first_line=first_line)
        cells, lines, broken = _parse_irregular(rows, delimiter, width, name)
    names = pa.array([*header.cells, *[""] * width][:width])
    if b"'" in content or b'="' in content:
        cells, names = by_position(list(map(_unguard, cells.columns))), _unguard(names)
    hollow = _hollow(lines[page.blank_rows(cells)], content)
    hints = Hints(delimiter=delimiter, broken=broken, hollow=hollow).as_text()
    raw = RawTable(name, tuple(names.to_pylist()), cells, lines, (), hints)
    return page.trim(raw, titles=sum(_has_text(row.cells) for row in head[:at]))


def _hollow(blank: np.ndarray, content: bytes) -> list[int]:
    """Of the lines without a value, those that have delimiters all the same."""
    if len(blank) and b"\n\n" in content:
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        blank = np.setdiff1d(blank, np.flatnonzero(np.diff(ends) == 1) + 2)
    return blank.tolist()


def _has_text(cells: Sequence[str]) -> bool:
    return any(map(str.strip, cells))


def _head(content: bytes, delimiter: str, name: str) -> Iterator[_Row]:
    for count, row in enumerate(islice(_rows(content, delimiter, name), page.HEAD_ROWS)):
        limits.check_shape(name, 0, len(row.cells))
        yield row
        if row.end > _HEAD_BYTES and count > 20:
            return


def _find_delimiter(content: bytes, name: str, expected: Sequence[str]) -> str:
    used = [it for it in DELIMITERS if it == "," or content.find(it.encode(), 0, _HEAD_BYTES) >= 0]
    return max(used, key=lambda it: _fit(content, it, name, expected)) if used[1:] else ","


def _fit(content: bytes, delimiter: str, name: str, expected: Sequence[str]) -> tuple[int, ...]:
    """How well a delimiter explains the first rows. Higher is better."""
    head: list[list[str]] = []
    try:
        head.extend(row.cells for row in _head(content, delimiter, name))
    except DataError:
        # If this is the delimiter all the same, reading with it reports the cause.
        head = head or [content[:_HEAD_BYTES].decode(errors="ignore").split(delimiter, 9)]
    rows = [row for row in head if _has_text(row)]
    if not rows:
        return (0,)
    at = page.find_header(rows, expected)
    header, body = rows[at], rows[at + 1 :]
    if len(header) == 1:
        return (page.named_in(header, expected), 0, 0, delimiter == ",")
    width = _width(header, body)
    regular = sum(len(row) == width for row in body)
    return (page.named_in(header, expected), 1, regular, page.is_labels(header), -at)


def _width(header: list[str], body: list[list[str]]) -> int:
    """How many cells a row has. Some exporters end only the rows, or only the header, in `,`."""
    named = max(at for at, name in enumerate(header) if name.strip()) + 1
    widths = Counter(len(row) for row in body if _has_text(row))
    usual = max(widths, key=lambda it: (widths[it], it == len(header)), default=len(header))
    unnamed = any(_has_text(row[len(header) :]) for row in body if len(row) == usual)
    return usual if usual >= named and not unnamed else len(header)


def _parse_regular(
    content: bytes, start: int, delimiter: str, width: int, name: str
) -> pa.Table | None:
    """Arrow's fast parser, for rows of one line each and of equal width. Otherwise None."""
    body = pa.py_buffer(content).slice(start)
    count = content.count(b"\n", start) + (not content.endswith(b"\n"))
    limits.check_shape(name, count, width)
    if content.find(b'"', start) >= 0 and not _quotes_are_plain(body, delimiter):
        return None
    names = [str(position) for position in range(width)]
    try:
        cells = pyarrow.csv.read_csv(
            body,
            pyarrow.csv.ReadOptions(column_names=names, block_size=limits.MAX_LINE_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return cells if cells.num_rows == count else None


def _quotes_are_plain(body: pa.Buffer, delimiter: str) -> bool:
    """Arrow forgives a misplaced quote, and so would read `"12"3` as 123."""
    mark = f"\\x{ord(delimiter):02x}"
    cell = rf'(?:"(?:[^"\n]|"")*"| *(?:[^" {mark}\n][^{mark}\n]*)?)'
    offsets = pa.array([0, body.size], pa.int64()).buffers()[1]
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, body])
    return bool(matches(whole, rf"(?:{cell}[{mark}\n])*{cell}")[0])


def _parse_irregular(
    rows: Iterator[_Row], delimiter: str, width: int, name: str
) -> tuple[pa.Table, np.ndarray, list[tuple[int, str]]]:
    lines: list[int] = []
    broken: list[tuple[int, str]] = []

    def evened() -> Iterator[list[str]]:
        for row in rows:
            cells = row.cells
            if len(cells) != width:
                if not _has_text(cells):
                    continue
                reason = f"has {counted(len(cells), 'cell')} where {width} are expected"
                broken.append((row.line, reason))
                cells = [*cells[: width - 1], delimiter.join(cells[width - 1 :])]
            lines.append(row.line)
            yield cells

    cells, _ = from_rows(evened(), width, name)
    return cells, np.array(lines, dtype=np.int64), broken


def _rows(
    content: bytes, delimiter: str, name: str, *, start: int = 0, first_line: int = 1
) -> Iterator[_Row]:
    """The strict parser. A row spans several lines where a quoted cell holds a line break."""
    stream = io.BytesIO(content)
    stream.seek(start)
    texts = map(bytes.decode, stream)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    while start < len(content):
        line = first_line + reader.line_num
        try:
            cells = next(reader)
        except csv.Error as error:
            text = content[start : stream.tell()].decode()
            cells = _despite_quotes(text, delimiter, error, Place(name, line))
        end = stream.tell()
        if first_line + reader.line_num > line + 1:
            _check_not_swallowed(content[start:end], delimiter, len(cells), Place(name, line))
        yield _Row(line, cells, end)
        start = end


def _despite_quotes(text: str, delimiter: str, error: csv.Error, place: Place) -> list[str]:
    """One line whose quotes are padded with spaces, or are simply part of its text."""
    text = text.removesuffix("\n")
    if "field limit" in str(error) and "\n" not in text:
        raise limits.long_cell(place) from None
    if "\n" in text or "end of data" in str(error):
        raise _open_quote(place) from None
    unpadded = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', text)
    try:
        return next(csv.reader([unpadded], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return text.split(delimiter)


def _check_not_swallowed(text: bytes, delimiter: str, width: int, place: Place) -> None:
    """Two stray quotes make one valid cell of all the rows between them."""
    counts = [line.count(delimiter.encode()) for line in text.splitlines()]
    if set(counts) == {width - 1} and sum(counts[1:]) >= 4:
        raise _open_quote(place)


def _open_quote(place: Place) -> DataError:
    return DataError(
        "a quote opens here and is not closed where its cell ends. "
        'Remove it, or write it twice inside a quoted cell, as in "12"" pipe".',
        place,
    )


def _unguard(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Undo what keeps a spreadsheet from changing text: `'=1+1` and `="007"`."""
    for start, pattern in (("'", f"^'({FORMULA_START})"), ('="', r'^="(\d+)"$')):
        if pc.any(pc.starts_with(texts, start)).as_py():
            return pc.replace_substring_regex(texts, pattern, r"\1", max_replacements=1)
    return texts
