"""CSV and its relatives. The delimiter and header are settled first, then every cell is text."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ssi.cells.spelling import FORMULA_START, counted, matches
from tasks.common.errors import DataError, Place
from tasks.config.reading import ReadOptions
from tasks.tables import limits
from tasks.tables.formats.dialect import find_delimiter, row_width
from tasks.tables.formats.lines import Line, first_rows, has_text, split_rows
from tasks.tables.formats.to_text import from_rows
from tasks.tables.layout import page
from tasks.tables.layout.header import settle_header
from tasks.tables.raw import Hints, RawTable, by_position


def read_delimited(
    content: bytes, options: ReadOptions, name: str, expected: Sequence[str]
) -> RawTable:
    """`content` is UTF-8, with lines that end in a line feed."""
    delimiter = options.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;]*\n', content, re.IGNORECASE):
        delimiter = delimiter or declared[1].decode()
        content = content[declared.end() - 1 :]
    if delimiter is None:
        delimiter, content = find_delimiter(content, name, expected)
    above = options.header if isinstance(options.header, int) else 0
    head = list(first_rows(content, delimiter, name, beyond=above))
    if not any(has_text(row.cells) for row in head):
        raise DataError.of_file(name, f"has no header: its first {len(head)} lines are blank.")
    places = [Place(name, row.line) for row in head]
    texts = [row.cells for row in head]
    if _names_its_rows(content, head, delimiter):
        texts[0] = ["", *texts[0]]
    header = settle_header(texts, places, options.header, expected)

    width = row_width(header.names, texts[header.body :])
    start = head[header.body - 1].end if header.body else 0
    first_line = content.count(b"\n", 0, start) + 1
    broken: list[tuple[int, str]] = []
    cells = _parse_regular(content, start, delimiter, width, name)
    if cells is not None:
        lines = np.arange(first_line, first_line + cells.num_rows)
    else:
        rows = split_rows(content, delimiter, name, start=start, first_line=first_line)
        cells, lines, broken = _parse_irregular(rows, delimiter, width, name)
    names = pa.array([*header.names, *[""] * width][:width])
    if b"'" in content or b'="' in content:
        cells, names = by_position(list(map(_unguard, cells.columns))), _unguard(names)
    hollow = _hollow(lines[page.blank_rows(cells)], content)
    hints = Hints(delimiter=delimiter, broken=broken, hollow=hollow).as_text()
    raw = RawTable(name, tuple(names.to_pylist()), cells, lines, (), hints)
    return page.trim(raw, header, expected)


def _names_its_rows(content: bytes, head: list[Line], delimiter: str) -> bool:
    """R's write.table puts a quoted name before each row, and no cell for it in the header."""
    rows = [row for row in head[1:] if row.cells]
    return (
        delimiter != ","
        and content.startswith(b'"')
        and content.startswith(b'"', head[0].end)
        and all(len(row.cells) == len(head[0].cells) + 1 and row.cells[-1] for row in rows)
        and len({row.cells[0] for row in rows}) == len(rows)
    )


def _hollow(blank: np.ndarray, content: bytes) -> list[int]:
    """Of the lines without a value, those that have delimiters all the same."""
    if len(blank) and b"\n\n" in content:
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        blank = np.setdiff1d(blank, np.flatnonzero(np.diff(ends) == 1) + 2)
    return blank.tolist()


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
    rows: Iterator[Line], delimiter: str, width: int, name: str
) -> tuple[pa.Table, np.ndarray, list[tuple[int, str]]]:
    lines: list[int] = []
    broken: list[tuple[int, str]] = []

    def evened() -> Iterator[list[str]]:
        for row in rows:
            cells = row.cells
            if len(cells) != width:
                if not has_text(cells):
                    continue
                reason = f"has {counted(len(cells), 'cell')} where {width} are expected"
                broken.append((row.line, reason))
                cells = [*cells[: width - 1], delimiter.join(cells[width - 1 :])]
            lines.append(row.line)
            yield cells

    cells, _ = from_rows(evened(), width, name)
    return cells, np.array(lines, dtype=np.int64), broken


def _unguard(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Undo what keeps a spreadsheet from changing text: `'=1+1` and `="007"`."""
    for start, pattern in (("'", f"^'({FORMULA_START})"), ('="', r'^="(\d+)"$')):
        if pc.any(pc.starts_with(texts, start)).as_py():
            return pc.replace_substring_regex(texts, pattern, r"\1", max_replacements=1)
    return texts
