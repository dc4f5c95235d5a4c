"""The strict parser of delimited text. It gives each row's line number."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from tasks.common.errors import DataError, Place
from tasks.tables import limits
from tasks.tables.formats.text import Text
from tasks.tables.layout.header import HEAD_ROWS

HEAD_BYTES = 1_000_000


class Line(NamedTuple):
    line: int
    cells: list[str]
    end: int  # The offset of the byte after it.


def has_text(cells: Sequence[str]) -> bool:
    return any(map(str.strip, cells))


def first_rows(text: Text, delimiter: str, name: str, *, beyond: int = 0) -> Iterator[Line]:
    """Enough rows to find the header in, and to see what follows the line `beyond`."""
    for count, row in enumerate(islice(split_rows(text, delimiter, name), beyond + HEAD_ROWS)):
        limits.check_width(name, len(row.cells))
        yield row
        if row.end > HEAD_BYTES and count > beyond + 20:
            return


def split_rows(
    text: Text, delimiter: str, name: str, *, start: int = 0, first_line: int = 1
) -> Iterator[Line]:
    """Yield the rows from offset `start`. A quoted line break makes a row span several lines."""
    taken: list[bytes] = []

    def lines() -> Iterator[str]:
        for line in text.lines(start):
            taken.append(line)
            yield line.decode()

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    end, size = start, len(text)
    while end < size:
        line = first_line + reader.line_num
        try:
            cells = next(reader)
        except csv.Error as error:
            cells = _despite_quotes(b"".join(taken).decode(), delimiter, error, Place(name, line))
        written = b"".join(taken)
        if len(taken) > 1:
            _check_not_swallowed(written, delimiter, len(cells), Place(name, line))
        taken.clear()
        end += len(written)
        yield Line(line, cells, end)


def _despite_quotes(text: str, delimiter: str, error: csv.Error, place: Place) -> list[str]:
    """Split a line whose quotes are padded with spaces, or are part of its text."""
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
    """Raise if two stray quotes have joined the rows between them into one cell."""
    counts = [line.count(delimiter.encode()) for line in text.splitlines()]
    if set(counts) == {width - 1} and sum(counts[1:]) >= 4:
        raise _open_quote(place)


def _open_quote(place: Place) -> DataError:
    return DataError(
        "a quote opens here and is not closed where its cell ends. "
        'Remove it, or write it twice inside a quoted cell, as in "12"" pipe".',
        place,
    )
