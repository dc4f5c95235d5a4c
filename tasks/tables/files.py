"""Open a file, learn its format from its first bytes, and hand it to that format's reader."""

import gzip
import re
import stat
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, cast

import pyarrow.compute as pc

from tasks.common.errors import DataError, PipelineError, Place
from tasks.config.reading import ReadOptions
from tasks.tables import limits
from tasks.tables.folders import parts_of
from tasks.tables.formats.delimited import read_delimited
from tasks.tables.formats.encoding import to_utf8
from tasks.tables.formats.json_lines import read_json_lines
from tasks.tables.raw import RawTable

__all__ = ["check_cell_lengths", "parts_of", "read_file"]

_BLOCK = 1024**2
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password. Save it as plain xlsx",
    b"SQLite format 3": "a SQLite database. Name it under 'database:', with a 'table:'",
    b"%PDF-": "a PDF document. Export the table as CSV",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard. Unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or use gzip",
    b"BZh91AY": "packed with bzip2. Unpack it, or use gzip",
    b"\x1f\x8b": "packed with gzip twice. Unpack it once",
    b"ARROW1": "an Arrow file. Save it as Parquet",
    b"<!DOCTYPE": "a web page, as a failed download leaves. Fetch it again",
    b"<!doctype": "a web page, as a failed download leaves. Fetch it again",
    b"<html": "a web page, as a failed download leaves. Fetch it again",
    b"<?xml": "an XML document. Export the table as CSV",
}


def read_file(
    path: Path, options: ReadOptions, *, name: str, expected: Sequence[str] = ()
) -> RawTable:
    """Read a table as text. Messages call the file `name`; `expected` helps find the header."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            from tasks.tables.formats.parts import read_parts

            raw = read_parts(path, name, lambda part, called: read_file(part, options, name=called))
            check_cell_lengths(raw)
            return raw
        if not stat.S_ISREG(status.st_mode):
            raise DataError.of_file(name, "is not a file.")
        limits.check_size(name, status.st_size)
        with path.open("rb") as file:
            raw = _read(file, path, options, name, expected)
    except FileNotFoundError:
        raise DataError.of_file(name, "does not exist.") from None
    except MemoryError:
        raise DataError.of_file(
            name, "does not fit in memory. Split it into several files."
        ) from None
    except OSError as error:
        if error.errno is None:
            raise _damaged(name, error) from None
        raise DataError.of_file(name, f"cannot be read: {error.strerror}.") from error
    check_cell_lengths(raw)
    return raw


def check_cell_lengths(raw: RawTable) -> None:
    if any(len(column) > limits.MAX_CELL_LENGTH for column in raw.header):
        raise limits.long_cell(Place(f"{raw.name}, header"))
    for column, cells in zip(raw.header, raw.cells.columns, strict=True):
        if (pc.max(pc.binary_length(cells)).as_py() or 0) > limits.MAX_CELL_LENGTH:
            at = pc.index(pc.greater(pc.utf8_length(cells), limits.MAX_CELL_LENGTH), True).as_py()
            if at >= 0:
                raise limits.long_cell(raw.place(raw.lines[at], column))


def _read(
    file: IO[bytes], path: Path, options: ReadOptions, name: str, expected: Sequence[str]
) -> RawTable:
    is_packed = _start(file).startswith(b"\x1f\x8b")
    if is_packed:
        file = cast(IO[bytes], gzip.GzipFile(fileobj=file))
    try:
        start = _start(file)
        for signature, what in _UNSUPPORTED.items():
            if start.startswith(signature):
                raise DataError.of_file(name, f"is {what}.")
        if start.startswith((b"PAR1\x15", b"PK\x03\x04")) or path.suffix.lower() == ".parquet":
            if is_packed:
                raise DataError.of_file(name, "is compressed already. Deliver it without gzip.")
            return _read_binary(file, options, name, expected)
        _survey(file, name)
        content = file.read()
    except (PipelineError, MemoryError, OSError):
        raise
    except Exception as error:
        # What a parser raises on a damaged file is not documented, and is of many types.
        raise _damaged(name, error) from None
    return _read_text(content, path, options, name, expected)


def _read_binary(
    file: IO[bytes], options: ReadOptions, name: str, expected: Sequence[str]
) -> RawTable:
    # Imported here because most commands never meet these formats, and start faster without.
    if _start(file).startswith(b"PK"):
        from tasks.tables.formats.workbook import read_workbook

        return read_workbook(file, options, name, expected)
    from tasks.tables.formats.parquet import read_parquet

    return read_parquet(file, name)


def _read_text(
    content: bytes, path: Path, options: ReadOptions, name: str, expected: Sequence[str]
) -> RawTable:
    if re.search(rb"[\x01-\x08]", content[:64]) and b"\0\0\0" in content[:64]:
        raise DataError.of_file(name, "is not a table in CSV, TSV, Parquet, xlsx or JSON Lines.")
    content, guessed = to_utf8(content, options.encoding, name, expected)
    if not content or content.isspace():
        raise DataError.of_file(name, "is empty: it has not even a header.")
    is_json = {".jsonl", ".ndjson", ".json"} & {suffix.lower() for suffix in path.suffixes[-2:]}
    if is_json or re.match(rb'\s*\{\s*"', content):
        raw = read_json_lines(content, name)
    else:
        raw = read_delimited(content, options, name, expected)
    if guessed is None:
        return raw
    note = f"{name} is not UTF-8, and was read as {guessed}."
    hints = replace(raw.form, guessed_encoding=guessed).as_text()
    return replace(raw, notes=(note, *raw.notes), hints=hints)


def _start(file: IO[bytes]) -> bytes:
    start = file.read(16)
    file.seek(0)
    return start


def _survey(file: IO[bytes], name: str) -> None:
    """Hold text to the limits a block at a time, so that a refusal takes no memory."""
    size = lines = unbroken = 0
    while block := file.read(_BLOCK):
        size += len(block)
        breaks = block.count(b"\n") or block.count(b"\r")
        lines += breaks
        unbroken = 0 if breaks else unbroken + len(block)
        limits.check_size(name, size, unpacked=True)
        limits.check_shape(name, lines - 1, 1)
        if unbroken >= limits.MAX_LINE_BYTES:
            raise DataError(
                f"this line is longer than the limit of {limits.MAX_LINE_BYTES // 1024**2} MiB.",
                Place(name, lines + 1),
            )
    file.seek(0)


def _damaged(name: str, error: Exception) -> DataError:
    cause = str(error).partition("\n")[0][:160].rstrip(".") or type(error).__name__
    return DataError.of_file(name, "is damaged, or is still being copied.", f"({cause})")
