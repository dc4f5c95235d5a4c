"""The rows below a header, for random access and for iteration, however many there are."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import flags
from tasks.tables.temporary import TempArrowTables


class Page:
    """Rows addressed by position. `tables` are in the layout of `with_lines`."""

    def __init__(self, tables: Iterable[pa.Table]) -> None:
        self._tables, self._starts = TempArrowTables(), [0]
        self._open: tuple[int, pa.Table] | None = None
        self._kept: Sequence[int] | None = None
        for table in tables:
            if table.num_rows:
                self._tables.append(table)
                self._starts.append(self._tables.rows)

    def __len__(self) -> int:
        return self._tables.rows

    def keep_columns(self, positions: Sequence[int]) -> None:
        self._kept = [
            position if self._kept is None else self._kept[position] for position in positions
        ]

    def parts(self) -> Iterator[tuple[int, list[pa.ChunkedArray], np.ndarray]]:
        """The position of each part's first row, its columns and its lines."""
        for number, start in enumerate(self._starts[:-1]):
            yield start, *self._part(number)

    def column(self, position: int, rows: np.ndarray) -> pa.ChunkedArray:
        """A column's cells in `rows`, which must be in ascending order."""
        parts = [
            self._part(number)[0][position].take(offsets) for number, offsets in self._split(rows)
        ]
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.string())

    def rows(self, rows: np.ndarray) -> list[list[str]]:
        texts: list[list[str]] = []
        for number, offsets in self._split(rows):
            # Taking from a whole column would first join its chunks.
            near = (cells[offsets[0] : offsets[-1] + 1] for cells in self._part(number)[0])
            columns = (cells.take(offsets - offsets[0]).to_pylist() for cells in near)
            texts += [[cell.strip() for cell in row] for row in zip(*columns, strict=True)]
        return texts

    def row(self, index: int) -> list[str]:
        [(number, offsets)] = self._split(np.array([index]))
        return [cells[offsets[0]].as_py().strip() for cells in self._part(number)[0]]

    def line(self, index: int) -> int:
        [(number, offsets)] = self._split(np.array([index]))
        return int(self._part(number)[1][offsets[0]])

    def _split(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        numbers = np.searchsorted(self._starts, rows, side="right") - 1
        for number in np.unique(numbers).tolist():
            yield number, rows[numbers == number] - self._starts[number]

    def _part(self, number: int) -> tuple[list[pa.ChunkedArray], np.ndarray]:
        if self._open is None or self._open[0] != number:
            self._open = number, self._tables[number]
        *columns, lines = self._open[1].columns
        kept = columns if self._kept is None else [columns[position] for position in self._kept]
        return kept, lines.to_numpy()


@dataclass(frozen=True, eq=False)
class Body:
    """The positions before `end`, except the `skipped`. It is indexed like an array of them."""

    end: int
    skipped: np.ndarray = field(default_factory=lambda: np.arange(0))

    def __len__(self) -> int:
        return self.end - len(self.skipped)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            index = np.arange(*index.indices(len(self)))
        return index + np.searchsorted(self._kept_before, index, side="right")

    def count_before(self, position: Any) -> Any:
        position = np.minimum(position, self.end)
        return position - np.searchsorted(self.skipped, position)

    def before(self, position: int) -> "Body":
        return Body(int(position), self.skipped[self.skipped < position])

    def without(self, positions: Collection[int]) -> "Body":
        return Body(self.end, np.union1d(self.skipped, np.fromiter(positions, np.int64)))

    def among(self, start: int, count: int) -> np.ndarray:
        """A mask of the `count` rows from `start` on: true for those in the body."""
        has = np.arange(start, start + count) < self.end
        first, last = np.searchsorted(self.skipped, [start, start + count])
        has[self.skipped[first:last] - start] = False
        return has

    @cached_property
    def _kept_before(self) -> np.ndarray:
        return self.skipped - np.arange(len(self.skipped))


def blank_rows(columns: Sequence[pa.ChunkedArray]) -> np.ndarray:
    return rows_like(columns, [""] * len(columns))


def rows_like(columns: Sequence[pa.ChunkedArray], row: Sequence[str]) -> np.ndarray:
    """Which rows equal `row`, apart from spaces. Most are ruled out by the first column."""
    alike = np.ones(len(columns[0]), dtype=bool)
    for column, text in zip(columns, row, strict=True):
        if not alike.any():
            break
        candidates = column if alike.all() else column.filter(alike)
        alike[alike.copy()] = flags(pc.equal(pc.utf8_trim(candidates, " \t\xa0\ufeff"), text))
    return alike
