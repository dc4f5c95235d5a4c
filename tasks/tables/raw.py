"""A table as it was delivered: every cell is still text."""

import json
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import fold, shown
from tasks.common.errors import DataError, Place

# Fields that the warehouse stores under another name.
_STORED_KEYS = {"blank_lines": "hollow"}


@dataclass(frozen=True)
class Hints:
    """Facts about the file that the text of its cells does not show."""

    delimiter: str | None = None
    # What `RawTable.lines` counts: a text file has lines, every other format has rows.
    unit: str = "line"
    # For each column, how a typed format stored it: number, float, boolean, date, timestamp,
    # period, duration, nested, category, text, index (a count of the rows), or mixed (numbers in
    # some rows, text in others). Empty for delimited text.
    stored: list[str] = field(default_factory=list)
    # The line of each row that could not be split into the header's columns, and the reason.
    broken: list[tuple[int, str]] = field(default_factory=list)
    # The lines, such as `,,,`, that were skipped as empty. Without a key, they may be records.
    blank_lines: list[int] = field(default_factory=list)
    # The encoding of text that is not Unicode, if it was guessed.
    guessed_encoding: str | None = None
    # Set only for unpacked delimited text, where it is the only sign of a truncated file.
    ends_with_line_break: bool | None = None

    def as_text(self) -> dict[str, str]:
        texts = {
            _STORED_KEYS.get(name, name): json.dumps(value) for name, value in vars(self).items()
        }
        if self.ends_with_line_break is None:
            # The hints enter a query's hash, and a stored result must not look new.
            del texts["ends_with_line_break"]
        return texts

    @classmethod
    def from_text(cls, texts: dict[str, str]) -> Self:
        names = {key: name for name, key in _STORED_KEYS.items()}
        return cls(**{names.get(key, key): json.loads(text) for key, text in texts.items()})


@dataclass(frozen=True, eq=False)
class RawTable:
    """`cells` has a column of strings, without nulls, for each entry of `header`, by position."""

    name: str
    header: tuple[str, ...]
    cells: pa.Table
    lines: np.ndarray
    notes: tuple[str, ...] = ()
    hints: dict[str, str] = field(default_factory=dict)

    @cached_property
    def form(self) -> Hints:
        return Hints.from_text(self.hints)

    @property
    def listing(self) -> str:
        return ", ".join(map(shown, self.header[:12])) + (", …" if self.header[12:] else "")

    def emptied(self) -> "RawTable":
        """A copy with broken rows made blank, so that their shifted cells affect no inference."""
        if not self.form.broken:
            return self
        is_broken = np.isin(self.lines, [line for line, _ in self.form.broken])
        blanked = [pc.if_else(is_broken, "", column) for column in self.cells.columns]
        return replace(self, cells=by_position(blanked))

    def row(self, index: int) -> list[str]:
        return [column[index].as_py().strip() for column in self.cells.columns]

    def stored_as(self, position: int) -> str:
        return self.form.stored[position] if self.form.stored else "text"

    def place(self, line: int, column: str | None = None) -> Place:
        return Place(self.name, int(line), column or None, self.form.unit)

    def find(self, column: str) -> int | None:
        """The position of a column. Letter case and spaces count only to tell two apart."""
        positions = [
            position for position, name in enumerate(self.header) if name.strip() == column
        ]
        positions = positions or [
            position for position, name in enumerate(self._folded) if name == fold(column)
        ]
        if any(
            not self.cells[position].equals(self.cells[positions[0]]) for position in positions[1:]
        ):
            raise DataError(
                f"columns {positions[0] + 1} and {positions[1] + 1} are both called "
                f"{shown(column)}, and their values differ. Rename one of them.",
                Place(self.name),
            )
        return positions[0] if positions else None

    def require(self, column: str) -> int:
        position = self.find(column)
        if position is not None:
            return position
        names = dict(zip(self._folded, self.header, strict=True))
        nearest = get_close_matches(fold(column), names, n=1)
        advice = f" Is it {shown(names[nearest[0]])}?" if nearest else ""
        # A file without a header has a row's values in its place.
        quote = f"It has {self.listing}.{advice}"
        raise DataError.of_file(self.name, f"has no column {shown(column)}.", quote)

    @cached_property
    def _folded(self) -> list[str]:
        return [fold(name) for name in self.header]


def by_position(columns: list[pa.Array | pa.ChunkedArray]) -> pa.Table:
    """A table whose columns are named by position, since a header's names may repeat."""
    return pa.table(columns, names=[str(position) for position in range(len(columns))])
