"""The text in a stored file, whatever its name and format, for the search that ends an erasure."""

import csv
import gzip
import io
import re
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_BLOCK_BYTES = 2**22
_BLOCK_ROWS = 2**16
# A chart's path, such as "M0 0L1200 40", could read as a key. An escaped line end could hide one.
_NOT_TEXT = re.compile(r'\s(?:d|points)="[^"]*"|\\[nrt]')
_DAMAGE = (pa.ArrowException, sqlite3.Error, zipfile.BadZipFile, zlib.error, EOFError, ValueError)


@dataclass(frozen=True)
class Block:
    """A part of a file."""

    texts: list[pa.Array]
    columns: dict[str, pa.Array]  # the same part as a table, if the file may be one


def blocks_of(path: Path) -> Iterator[Block]:
    """The format is told from the first bytes. A damaged or unknown file is read as plain text."""
    with path.open("rb") as file:
        start = file.read(16)
        file.seek(0)
        with suppress(*_DAMAGE, gzip.BadGzipFile):
            if start.startswith(b"PAR1"):
                yield from map(block_of, pq.ParquetFile(file).iter_batches(_BLOCK_ROWS))
            elif start.startswith(b"\x1f\x8b"):
                yield from _plain(gzip.GzipFile(fileobj=file))  # type: ignore[arg-type]
            elif start.startswith(b"PK\x03\x04"):
                yield from _zipped(file)
            elif start.startswith(b"SQLite format 3"):
                yield from _sqlite(path)
            else:
                yield from _plain(file)
            return
        file.seek(0)
        yield from _plain(file)


def block_of(batch: pa.RecordBatch) -> Block:
    """Its columns of text and of whole numbers. A category's unused levels count as text."""
    texts, columns = [pa.array(batch.schema.names, pa.string())], {}
    for name, cells in zip(batch.schema.names, batch.columns, strict=True):
        if pa.types.is_list(cells.type):
            cells = cells.flatten()
        if pa.types.is_dictionary(cells.type):
            texts.append(cells.dictionary.cast(pa.string()))
            cells = cells.dictionary_decode()
        if cells.type in (pa.string(), pa.large_string()) or pa.types.is_integer(cells.type):
            columns[name] = cells.cast(pa.string())
    return Block([*texts, *columns.values()], columns)


def _plain(file: IO[bytes]) -> Iterator[Block]:
    header, delimiter = None, None
    while lines := file.readlines(_BLOCK_BYTES):
        text, rows = b"".join(lines).decode(errors="replace").removeprefix("\ufeff"), []
        delimiter = delimiter or max(",;\t|", key=text.partition("\n")[0].count)
        with suppress(csv.Error):
            rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
        if header is None:
            header = rows.pop(0) if rows else []
        cells = zip(*(row for row in rows if len(row) == len(header)), strict=True)
        columns = {name: pa.array(column) for name, column in zip(header, cells, strict=False)}
        yield Block([pa.array([_NOT_TEXT.sub(" ", text)])], columns)


def _zipped(file: IO[bytes]) -> Iterator[Block]:
    with zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                if not name.endswith(".npy"):
                    yield from _plain(member)
                elif (array := np.load(member)).dtype.kind == "U":
                    yield Block([pa.array(array.ravel())], {})


def _sqlite(path: Path) -> Iterator[Block]:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, timeout=30)) as database:
        database.text_factory = lambda text: text.decode(errors="replace")
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        for (table,) in tables:
            cursor = database.execute('SELECT * FROM "{}"'.format(table.replace('"', '""')))
            while rows := cursor.fetchmany(_BLOCK_ROWS):
                texts = {cell for row in rows for cell in row if isinstance(cell, str)}
                yield Block(
                    [pa.array([_NOT_TEXT.sub(" ", text) for text in texts], pa.string())], {}
                )
