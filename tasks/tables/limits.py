"""How large a table may be. Each limit is checked before the memory for it is taken."""

from tasks.common.errors import DataError, Place

MAX_BYTES = 2 * 1024**3
MAX_LINE_BYTES = 8 * 1024**2
MAX_ROWS = 20_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 250_000_000
MAX_CELL_LENGTH = 100_000


def check_size(name: str, size: int, *, unpacked: bool = False) -> None:
    if size > MAX_BYTES:
        state = " once unpacked" if unpacked else ""
        raise DataError.of_file(
            name,
            f"is larger{state} than the limit of {MAX_BYTES // 1024**3} GiB. "
            "Split it into several deliveries.",
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    for count, limit, what, advice in (
        (columns, MAX_COLUMNS, "columns", "Export only the columns that are needed."),
        (rows, MAX_ROWS, "rows", "Split it into several deliveries."),
        (rows * columns, MAX_CELLS, "cells", "Export fewer columns, or split it."),
    ):
        if count > limit:
            raise DataError.of_file(name, f"has more {what} than the limit of {limit:,}. {advice}")


def long_cell(place: Place) -> DataError:
    return DataError(f"a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters.", place)
