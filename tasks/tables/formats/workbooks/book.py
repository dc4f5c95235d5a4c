"""What the readers of all kinds of workbook have in common."""

import datetime as dt
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from tasks.common.errors import DataError, Place
from tasks.tables import limits

_BLOCK = 1024**2

# Cells that are merged downwards: first row -> column -> last row.
Merges = dict[int, dict[int, int]]


@dataclass(frozen=True)
class Sheet:
    title: str
    is_visible: bool


class Book(Protocol):
    sheets: list[Sheet]

    def rows(self, sheet: Sheet) -> Iterator[list[Any]]:
        """Each row's values from row 1 on, with None for an empty cell."""

    def close(self) -> None: ...


def as_seen(rows: Iterable[list[Any]], merges: Merges, name: str) -> Iterator[list[Any]]:
    """The rows with merged cells repeated downwards, and trailing empty cells dropped."""
    spanning: dict[int, tuple[Any, int]] = {}
    for row, values in enumerate(rows):
        spanning = {column: span for column, span in spanning.items() if row <= span[1]}
        for column, last in merges.get(row, {}).items():
            spanning[column] = (values[column] if column < len(values) else None, last)
        for column, (value, _) in spanning.items():
            values += [None] * (column + 1 - len(values))
            values[column] = value
        while values and values[-1] is None:
            values.pop()
        limits.check_width(name, len(values))
        yield values


def shown_number(value: float, number_format: str) -> float | str:
    """The number, or its zero-padded text if the sheet shows 007 and stores 7."""
    if value >= 0 and re.fullmatch("00+", number_format) and value == int(value):
        return str(int(value)).zfill(len(number_format))
    return value


def shown_moment(moment: dt.datetime) -> dt.date:
    return moment.date() if moment.time() == dt.time() else moment


def xml_blocks(archive: zipfile.ZipFile, part: str, name: str) -> Iterator[bytes]:
    """A part's XML in chunks that end before a tag, refused if it declares entities."""
    with archive.open(part) as content:
        rest = b""
        while fresh := content.read(_BLOCK):
            if len(fresh) == _BLOCK and b"<" not in fresh:
                raise limits.long_cell(Place(name))
            block = rest + fresh
            if b"<!DOCTYPE" in block:
                raise DataError.of_file(name, "declares XML entities, as no spreadsheet does.")
            end = max(block.rfind(b"<"), 0)
            yield block[:end]
            rest = block[end:]
        yield rest
