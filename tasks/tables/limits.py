"""How large a table may be. Each limit is checked before the memory is allocated."""

from dataclasses import dataclass

from tasks.common.errors import DataError, Place

MAX_LINE_BYTES = 8 * 1024**2
MAX_COLUMNS = 5_000
MAX_CELL_LENGTH = 100_000
# The line and the reason of each are held in memory.
MAX_BROKEN_ROWS = 1_000_000


@dataclass(frozen=True)
class Limits:
    size: int
    rows: int
    cells: int
    scope: str = ""

    def check_size(self, name: str, size: int, *, unpacked: bool = False) -> None:
        if size > self.size:
            state = " once unpacked" if unpacked else ""
            raise DataError.of_file(
                name,
                f"is larger{state} than the limit of {self.size / 1024**3:g} GiB{self.scope}. "
                "Split it into several deliveries.",
            )

    def check_shape(self, name: str, rows: int, columns: int) -> None:
        check_width(name, columns)
        for count, limit, what, advice in (
            (rows, self.rows, "rows", "Split it into several deliveries."),
            (rows * columns, self.cells, "cells", "Export fewer columns, or split it."),
        ):
            if count > limit:
                reason = f"has more {what} than the limit of {limit:,}{self.scope}. {advice}"
                raise DataError.of_file(name, reason)


CHUNKED = Limits(size=16 * 1024**3, rows=100_000_000, cells=2_000_000_000)
AT_ONCE = Limits(2 * 1024**3, 20_000_000, 250_000_000, " for a table that is read at once")


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError.of_file(
            name,
            f"has more columns than the limit of {MAX_COLUMNS:,}. "
            "Export only the columns that are needed.",
        )


def check_broken(name: str, broken: list[tuple[int, str]]) -> None:
    if len(broken) > MAX_BROKEN_ROWS:
        line, reason = broken[0]
        raise DataError(
            f"this row {reason}.",
            Place(name, line),
            advice=f"More than {MAX_BROKEN_ROWS:,} rows cannot be read, which is the limit.",
        )


def long_cell(place: Place) -> DataError:
    return DataError(f"a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters.", place)
