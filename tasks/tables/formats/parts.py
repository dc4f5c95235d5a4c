"""A folder of Parquet parts as one table. Folders such as year=2026 give their rows a column."""

from collections.abc import Callable
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import shown
from tasks.common.errors import DataError
from tasks.tables import limits
from tasks.tables.folders import parts_of
from tasks.tables.raw import Hints, RawTable, by_position

_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL")
_KEEPS_OLD_PARTS = "keeps replaced rows beside the current ones. Export it as plain Parquet."
_MARKERS = {
    "_delta_log": f"is a Delta Lake table, which {_KEEPS_OLD_PARTS}",
    ".hoodie": f"is a Hudi table, which {_KEEPS_OLD_PARTS}",
    "metadata/*.metadata.json": f"is an Iceberg table, which {_KEEPS_OLD_PARTS}",
    "_temporary/*/*": "is still being written, or its writer failed: it has a folder _temporary.",
}


def read_parts(folder: Path, name: str, read: Callable[[Path, str], RawTable]) -> RawTable:
    """`read` reads one part, given its path and what messages call it."""
    for pattern, reason in _MARKERS.items():
        if any(folder.glob(pattern)):
            raise DataError.of_file(name, reason)
    parts: list[RawTable] = []
    rows = size = 0
    for file in parts_of(folder):
        relative = file.relative_to(folder)
        _check_is_parquet(file, name, relative)
        part = _with_partitions(read(file, f"{name}/{relative.as_posix()}"), relative)
        rows, size = rows + len(part.lines), size + part.cells.nbytes
        limits.check_shape(name, rows, len(part.header))
        limits.check_size(name, size, unpacked=True)
        parts.append(part)
    if not parts:
        raise DataError.of_file(name, "is not a file, and holds no Parquet parts.")
    return _stacked([part for part in parts if len(part.lines)] or parts[:1], name)


def _check_is_parquet(file: Path, name: str, relative: Path) -> None:
    with file.open("rb") as content:
        if content.read(4) != b"PAR1" and file.suffix != ".parquet":
            raise DataError.of_file(
                name,
                f"is a folder, and {relative.as_posix()} in it is not Parquet. "
                "Only Parquet parts are read as one table; name a file instead.",
            )


def _with_partitions(part: RawTable, relative: Path) -> RawTable:
    pairs = (map(unquote, step.split("=", 1)) for step in relative.parts[:-1] if "=" in step)
    added = {column: value for column, value in pairs if column not in part.header}
    cells = [pa.repeat("" if it in _NO_VALUE else it, len(part.lines)) for it in added.values()]
    return RawTable(
        part.name,
        (*part.header, *added),
        by_position([*part.cells.columns, *cells]),
        part.lines,
        hints=Hints(stored=[*part.form.stored, *["text"] * len(added)]).as_text(),
    )


def _stacked(parts: list[RawTable], name: str) -> RawTable:
    """By name. A part may lack columns, as those written before a column was added do."""
    widest = max(parts, key=lambda part: len(part.header))
    for part in parts:
        if extra := [column for column in part.header if column not in widest.header]:
            raise DataError.of_file(
                name,
                f"is not one table: {part.name} has a column {shown(extra[0])}, "
                f"and {widest.name} has others instead.",
            )
    columns, stored, notes = [], [], []
    for column in widest.header:
        chunks: list[pa.Array] = []
        kinds = set()
        for part in parts:
            at = part.require(column) if column in part.header else None
            cells = pa.repeat("", len(part.lines)) if at is None else part.cells[at]
            chunks += getattr(cells, "chunks", [cells])
            if at is not None and pc.any(pc.not_equal(cells, "")).as_py():
                kinds.add(part.stored_as(at))
        if lacking := [part.name for part in parts if column not in part.header]:
            notes.append(
                f"{name}: {len(lacking):,} of {len(parts):,} parts, such as {lacking[0]}, lack "
                f"the column {shown(column)}. Their rows have gaps there."
            )
        columns.append(pa.chunked_array(chunks, pa.string()))
        stored.append("float" if kinds == {"number", "float"} else _only(kinds))
    lines = np.arange(1, sum(len(part.lines) for part in parts) + 1)
    hints = Hints(unit="row", stored=stored).as_text()
    return RawTable(name, widest.header, by_position(columns), lines, tuple(notes), hints)


def _only(kinds: set[str]) -> str:
    return kinds.pop() if len(kinds) == 1 else "text"
