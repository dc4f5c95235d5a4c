"""A folder of Parquet parts as one table. Folders such as year=2026 give their rows a column."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ssi.cells.spelling import shown
from tasks.common.errors import DataError
from tasks.tables.chunks import ChunkedTable, outline_of, with_lines, with_rows
from tasks.tables.folders import parts_of
from tasks.tables.limits import Limits
from tasks.tables.raw import Hints, RawTable
from tasks.tables.temporary import TempArrowTables

_NO_VALUE = ("__HIVE_DEFAULT_PARTITION__", "NULL")
_KEEPS_OLD_PARTS = "keeps replaced rows beside the current ones. Export it as plain Parquet."
_MARKERS = {
    "_delta_log": f"is a Delta Lake table, which {_KEEPS_OLD_PARTS}",
    ".hoodie": f"is a Hudi table, which {_KEEPS_OLD_PARTS}",
    "metadata/*.metadata.json": f"is an Iceberg table, which {_KEEPS_OLD_PARTS}",
    "_temporary/*/*": "is still being written, or its writer failed: it has a folder _temporary.",
}


@dataclass(frozen=True)
class _Part:
    outline: RawTable
    tables: range  # its positions among the stored tables
    filled: set[str]  # the columns in which it has a value


def read_parts(
    folder: Path, name: str, read: Callable[[Path, str], ChunkedTable], within: Limits
) -> ChunkedTable:
    """Stack a folder's parts. `read` reads one, given its path and its name for messages."""
    for pattern, reason in _MARKERS.items():
        if any(folder.glob(pattern)):
            raise DataError.of_file(name, reason)
    files = parts_of(folder)
    if not files:
        raise DataError.of_file(name, "is not a file, and holds no Parquet parts.")
    rows = 0
    for file in files:
        _check_is_parquet(file, name, file.relative_to(folder))
        rows += _declared_rows(file)
    within.check_shape(name, rows, 1)
    parts, stored_rows = [], TempArrowTables()
    for file in files:
        relative = file.relative_to(folder)
        parts.append(_added(read(file, f"{name}/{relative.as_posix()}"), relative, stored_rows))
        within.check_shape(name, rows, len(parts[-1].outline.header))
        within.check_size(name, stored_rows.size, unpacked=True)
    return _stacked([part for part in parts if part.tables] or parts[:1], stored_rows, name)


def _declared_rows(file: Path) -> int:
    try:
        return int(pq.read_metadata(file).num_rows)
    except (pa.ArrowException, OSError):  # Reading it will name the damage.
        return 0


def _check_is_parquet(file: Path, name: str, relative: Path) -> None:
    with file.open("rb") as content:
        if content.read(4) != b"PAR1" and file.suffix != ".parquet":
            raise DataError.of_file(
                name,
                f"is a folder, and {relative.as_posix()} in it is not Parquet. "
                "Only Parquet parts are read as one table; name a file instead.",
            )


def _added(part: ChunkedTable, relative: Path, stored_rows: TempArrowTables) -> _Part:
    """Append a part to `stored_rows`, with a column for each of its partitions."""
    original, first, filled = part.outline, len(stored_rows), set()
    pairs = (map(unquote, step.split("=", 1)) for step in relative.parts[:-1] if "=" in step)
    added = {column: value for column, value in pairs if column not in original.header}
    hints = Hints(stored=[*original.form.stored, *["text"] * len(added)])
    outline = outline_of(original.name, (*original.header, *added), hints)
    for chunk in part if part.count else ():
        count = len(chunk.lines)
        cells = [pa.repeat("" if value in _NO_VALUE else value, count) for value in added.values()]
        table = with_lines([*chunk.cells.columns, *cells], stored_rows.rows + 1 + np.arange(count))
        whole = with_rows(outline, table)
        for column in outline.header:
            if pc.any(pc.not_equal(table[whole.require(column)], "")).as_py():
                filled.add(column)
        stored_rows.append(table)
    return _Part(outline, range(first, len(stored_rows)), filled)


def _stacked(parts: list[_Part], stored_rows: TempArrowTables, name: str) -> ChunkedTable:
    """Stack the parts by column name. An older part may lack some columns."""
    outlines = [part.outline for part in parts]
    widest = max(outlines, key=lambda part: len(part.header))
    for part in outlines:
        if extra := [column for column in part.header if column not in widest.header]:
            raise DataError.of_file(
                name,
                f"is not one table: {part.name} has a column {shown(extra[0])}, "
                f"and {widest.name} has others instead.",
            )
    stored, notes = [], []
    for column in widest.header:
        holders = (part.outline for part in parts if column in part.filled)
        kinds = {part.stored_as(part.require(column)) for part in holders}
        if lacking := [part.name for part in outlines if column not in part.header]:
            notes.append(
                f"{name}: {len(lacking):,} of {len(parts):,} parts, such as {lacking[0]}, lack "
                f"the column {shown(column)}. Their rows have gaps there."
            )
        stored.append("float" if kinds == {"number", "float"} else _only(kinds))

    def tables() -> Iterator[pa.Table]:
        for part in parts:
            outline = part.outline
            places = [
                outline.require(column) if column in outline.header else None
                for column in widest.header
            ]
            for table in map(stored_rows.__getitem__, part.tables):
                gaps = pa.repeat("", table.num_rows)
                cells = [gaps if position is None else table[position] for position in places]
                yield with_lines(cells, table.columns[-1])

    hints = Hints(unit="row", stored=stored)
    return ChunkedTable(outline_of(name, widest.header, hints, notes), stored_rows.rows, tables)


def _only(kinds: set[str]) -> str:
    return kinds.pop() if len(kinds) == 1 else "text"
