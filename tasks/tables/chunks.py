"""A delivered table of any length, read one chunk at a time."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from tasks.common.blocks import block_rows
from tasks.tables.raw import Hints, RawTable, by_position

CHUNK_BYTES = 32 * 1024**2


@dataclass(frozen=True, eq=False)
class ChunkedTable:
    """Iterating yields at least one `RawTable`, and can be repeated.

    `outline` is the table without its rows: its name, header, notes and hints. `tables` yields the
    rows in parts of any size, in the layout of `with_lines`.
    """

    outline: RawTable
    count: int
    tables: Callable[[], Iterable[pa.Table]]

    @classmethod
    def of(cls, raw: RawTable) -> Self:
        outline = replace(raw, cells=raw.cells.slice(0, 0), lines=raw.lines[:0])
        return cls(outline, len(raw.lines), lambda: [with_lines(raw.cells.columns, raw.lines)])

    def __iter__(self) -> Iterator[RawTable]:
        if not self.count:
            yield self._chunk(self._no_rows)
            return
        for table in regrouped(self.tables(), block_rows(len(self.outline.header))):
            yield self._chunk(table)

    def whole(self) -> RawTable:
        return with_rows(self.outline, pa.concat_tables([*self.tables()] or [self._no_rows]))

    def only(self, rows: np.ndarray) -> Self:
        """The table with only these rows. `rows` is a mask over the whole table."""

        def chosen() -> Iterator[pa.Table]:
            start = 0
            for table in self.tables():
                yield table.filter(rows[start : start + table.num_rows])
                start += table.num_rows

        return replace(self, count=int(rows.sum()), tables=chosen)

    def described(self, **fields: Any) -> Self:
        """A copy with these fields of the outline replaced. A header must keep its length."""
        return replace(self, outline=replace(self.outline, **fields))

    def hinted(self, **hints: Any) -> Self:
        return self.described(hints=replace(self.outline.form, **hints).as_text())

    @property
    def _no_rows(self) -> pa.Table:
        return with_lines(self.outline.cells.columns, self.outline.lines)

    def _chunk(self, table: pa.Table) -> RawTable:
        """One chunk. Its hints list only its own broken rows, and no blank lines."""
        chunk, form = with_rows(self.outline, table), self.outline.form
        if not (form.broken or form.blank_lines):
            return chunk
        edges = (chunk.lines[0], chunk.lines[-1] + 1) if len(chunk.lines) else (0, 0)
        start, stop = (bisect_left(form.broken, line, key=lambda row: row[0]) for line in edges)
        hints = replace(form, broken=form.broken[start:stop], blank_lines=[])
        return replace(chunk, hints=hints.as_text())


def outline_of(
    name: str, header: Sequence[str], hints: Hints, notes: Sequence[str] = ()
) -> RawTable:
    cells = by_position([pa.array([], pa.string())] * len(header))
    return RawTable(name, tuple(header), cells, np.arange(0), tuple(notes), hints.as_text())


def with_lines(columns: Sequence[pa.Array | pa.ChunkedArray], lines: Any) -> pa.Table:
    """A table of these columns, with each row's line number as a last column."""
    return by_position([*columns, pa.chunked_array(getattr(lines, "chunks", [lines]), pa.int64())])


def with_rows(outline: RawTable, table: pa.Table) -> RawTable:
    *columns, lines = table.columns
    return replace(outline, cells=by_position(columns), lines=lines.to_numpy())


def regrouped(tables: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """The same rows in tables of `rows` rows, or fewer if they would exceed `CHUNK_BYTES`."""
    held: list[pa.Table] = []
    count = size = 0
    for table in tables:
        while table.num_rows:
            part, table = table.slice(0, rows - count), table.slice(rows - count)
            held.append(part)
            count, size = count + part.num_rows, size + part.nbytes
            if count == rows or size > CHUNK_BYTES:
                yield pa.concat_tables(held)
                held, count, size = [], 0, 0
    if held:
        yield pa.concat_tables(held)
