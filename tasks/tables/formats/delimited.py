"""CSV and its relatives. The delimiter and header are settled first, then every cell is text."""

import codecs
import re
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ssi.cells.spelling import FORMULA_START, counted, matches
from tasks.common.errors import DataError, Place
from tasks.config.reading import ReadOptions
from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable, outline_of, with_lines
from tasks.tables.formats.dialect import find_delimiter, row_width
from tasks.tables.formats.lines import HEAD_BYTES, Line, first_rows, has_text, split_rows
from tasks.tables.formats.text import Text
from tasks.tables.layout.header import settle_header
from tasks.tables.layout.page import Page, blank_rows
from tasks.tables.layout.trimming import trim
from tasks.tables.limits import Limits
from tasks.tables.raw import Hints

_BATCH_CELLS = 200_000


class _IrregularError(Exception):
    """Some row spans several lines, or has another number of cells."""


def read_delimited(
    text: Text, options: ReadOptions, name: str, expected: Sequence[str], within: Limits
) -> ChunkedTable:
    delimiter = options.delimiter
    declaration = rb'"?sep=([ -~\t])"?[,;]*\n'
    if declared := re.match(declaration, text.read(0, HEAD_BYTES), re.IGNORECASE):
        delimiter = delimiter or declared[1].decode()
        text.cut(first=declared.end() - 1)
    if delimiter is None:
        delimiter, text = find_delimiter(text, name, expected)
    above = options.header if isinstance(options.header, int) else 0
    head = list(first_rows(text, delimiter, name, beyond=above))
    if not any(has_text(row.cells) for row in head):
        raise DataError.of_file(name, f"has no header: its first {len(head)} lines are blank.")
    places = [Place(name, row.line) for row in head]
    texts = [row.cells for row in head]
    if _names_its_rows(text, head, delimiter):
        texts[0] = ["", *texts[0]]
    header = settle_header(texts, places, options.header, expected)

    width = row_width(header.names, texts[header.body :])
    start = head[header.body - 1].end if header.body else 0
    lines = sum(block.count(b"\n") for block in text.blocks(start))
    within.check_shape(name, lines + (not text.ends_with(b"\n")), width)
    try:
        parser = _Parser(text, delimiter, width, name, is_regular=True)
        page = Page(parser.tables(start))
    except _IrregularError:
        parser = _Parser(text, delimiter, width, name, is_regular=False)
        page = Page(parser.tables(start))
    names = _unguard(pa.array([*header.names, *[""] * width][:width])).to_pylist()
    hints = Hints(delimiter=delimiter, broken=parser.broken, blank_lines=parser.blank_lines)
    return trim(outline_of(name, names, hints), page, header, expected)


def _names_its_rows(text: Text, head: list[Line], delimiter: str) -> bool:
    """Whether each row starts with a quoted name that has no header cell, as R writes it."""
    rows = [row for row in head[1:] if row.cells]
    return (
        delimiter != ","
        and text.read(0, 1) == text.read(head[0].end, 1) == b'"'
        and all(len(row.cells) == len(head[0].cells) + 1 and row.cells[-1] for row in rows)
        and len({row.cells[0] for row in rows}) == len(rows)
    )


@dataclass
class _Parser:
    """Splits text with Arrow's fast parser if it is regular, and else with the strict parser.

    The strict one drops empty lines and a cell's leading spaces. In a block that has neither, the
    two agree, so Arrow reads such a block of any text.
    """

    text: Text
    delimiter: str
    width: int
    name: str
    is_regular: bool
    broken: list[tuple[int, str]] = field(default_factory=list)
    blank_lines: list[int] = field(default_factory=list)

    def tables(self, start: int) -> Iterator[pa.Table]:
        line = self.text.read(0, start).count(b"\n") + 1
        while block := self.text.block(start):
            if (columns := self._by_arrow(block)) is not None:
                yield self._finished(columns, line + np.arange(len(columns[0])), block, line)
            elif self.is_regular:
                raise _IrregularError
            else:
                end = yield from self._strictly(start, block, line)
                block = self.text.read(start, end - start)
            start, line = start + len(block), line + block.count(b"\n")

    def _by_arrow(self, block: bytes) -> list[pa.ChunkedArray] | None:
        if not self.is_regular and (
            block.startswith((b" ", b"\n"))
            or any(sign in block for sign in (b"\n\n", b"\n ", f"{self.delimiter} ".encode()))
        ):
            return None
        if b'"' in block and not _quotes_are_plain(pa.py_buffer(block), self.delimiter):
            return None
        count = block.count(b"\n") + (not block.endswith(b"\n"))
        # Arrow takes a byte order mark off the start of what it is given.
        marked = codecs.BOM_UTF8 + block if block.startswith(codecs.BOM_UTF8) else block
        names = [str(position) for position in range(self.width)]
        try:
            cells = pyarrow.csv.read_csv(
                pa.py_buffer(marked),
                pyarrow.csv.ReadOptions(column_names=names, block_size=len(marked) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        return cells.columns if cells.num_rows == count else None

    def _strictly(self, start: int, block: bytes, line: int) -> Generator[pa.Table, None, int]:
        """Yield the rows that start in the block, and return the offset where the last ends."""
        rows: list[list[str]] = []
        lines: list[int] = []
        stop = start + len(block)
        for row in split_rows(self.text, self.delimiter, self.name, start=start, first_line=line):
            if len(row.cells) == self.width or has_text(row.cells):
                rows.append(
                    row.cells if len(row.cells) == self.width else self._fitted_to_width(row)
                )
                lines.append(row.line)
            if rows and (row.end >= stop or len(rows) * self.width > _BATCH_CELLS):
                columns = zip_longest(*rows, fillvalue="")
                cells = [pa.chunked_array([column], pa.string()) for column in columns]
                cells += [pa.chunked_array([pa.repeat("", len(rows))])] * (self.width - len(cells))
                yield self._finished(cells, np.array(lines), block, line)
                rows, lines = [], []
            if row.end >= stop:
                break
        return row.end

    def _fitted_to_width(self, row: Line) -> list[str]:
        reason = f"has {counted(len(row.cells), 'cell')} where {self.width} are expected"
        self.broken.append((row.line, reason))
        limits.check_broken(self.name, self.broken)
        last = self.width - 1
        return [*row.cells[:last], self.delimiter.join(row.cells[last:])]

    def _finished(
        self, columns: list[pa.ChunkedArray], lines: np.ndarray, block: bytes, first_line: int
    ) -> pa.Table:
        if not self.is_regular or b"'" in block or b'"' in block:
            columns = list(map(_unguard, columns))
        self.blank_lines += _with_delimiters(lines[blank_rows(columns)], block, first_line)
        return with_lines(columns, lines)


def _with_delimiters(blank: np.ndarray, block: bytes, first_line: int) -> list[int]:
    """Those of the `blank` lines that hold delimiters, such as `,,,`."""
    if len(blank):
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        blank = np.setdiff1d(blank, np.flatnonzero(np.diff(ends, prepend=-1) == 1) + first_line)
    return blank.tolist()


def _quotes_are_plain(body: pa.Buffer, delimiter: str) -> bool:
    """Whether every quote encloses a whole cell. Arrow would read `"12"3` as 123."""
    mark = f"\\x{ord(delimiter):02x}"
    cell = rf'(?:"(?:[^"\n]|"")*"| *(?:[^" {mark}\n][^{mark}\n]*)?)'
    offsets = pa.array([0, body.size], pa.int64()).buffers()[1]
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, body])
    return bool(matches(whole, rf"(?:{cell}[{mark}\n])*{cell}")[0])


def _unguard(texts: pa.ChunkedArray) -> pa.ChunkedArray:
    """Undo what keeps a spreadsheet from changing text: `'=1+1` and `="007"`."""
    for start, pattern in (('="', r'^="(\d+)"$'), ("'", f"^'({FORMULA_START})")):
        if pc.any(pc.starts_with(texts, start)).as_py():
            texts = pc.replace_substring_regex(texts, pattern, r"\1", max_replacements=1)
    return texts
