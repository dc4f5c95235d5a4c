"""Open a file, learn its format from its first bytes, and hand it to that format's reader."""

import gzip
import io
import re
import stat
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import IO, cast

import pyarrow.compute as pc

from tasks.common.errors import DataError, PipelineError, Place
from tasks.config.reading import ReadOptions
from tasks.tables import limits
from tasks.tables.folders import catalog_of, parts_of
from tasks.tables.formats.archives import only_table, workbook_kind
from tasks.tables.formats.delimited import read_delimited
from tasks.tables.formats.encoding import is_binary, note_on_guess, to_utf8
from tasks.tables.formats.json_lines import read_json_lines
from tasks.tables.formats.parts import read_parts
from tasks.tables.formats.signatures import START_BYTES, format_of
from tasks.tables.raw import RawTable

__all__ = ["check_cell_lengths", "parts_of", "read_file"]

_BLOCK = 1024**2


@dataclass(frozen=True)
class _Content:
    """A table's own bytes, out of any wrapper, and the name that it has there."""

    file: IO[bytes]
    kind: str
    path: PurePath
    is_packed: bool = False


def read_file(
    path: Path, options: ReadOptions, *, name: str, expected: Sequence[str] = ()
) -> RawTable:
    """Read a table as text. Messages call the file `name`; `expected` helps find the header."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            return read_parts(path, name, lambda part, label: read_file(part, options, name=label))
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
    try:
        with _unwrapped(file, path, name) as content:
            if content.kind != "text":
                return _read_binary(content, options, name, expected, catalog_of(path))
            _survey(content.file, name)
            text = content.file.read()
    except (PipelineError, MemoryError, OSError):
        raise
    except BaseException as error:
        # What a parser raises on a damaged file is not documented, and is of many types.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            raise _damaged(name, error) from None
        raise
    return _read_text(text, content, options, name, expected)


@contextmanager
def _unwrapped(file: IO[bytes], path: PurePath, name: str) -> Iterator[_Content]:
    """The file itself, or what one layer of gzip or zip holds."""
    kind = _kind(file, path, name)
    if kind not in ("gzip", "zip"):
        yield _Content(file, kind, path)
        return
    with ExitStack() as stack:
        if kind == "gzip":
            inner = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=file)))
            path = PurePath(path.stem) if path.suffix.lower() == ".gz" else path
        else:
            archive = stack.enter_context(zipfile.ZipFile(file))
            member = only_table(archive, name)
            inner, path = stack.enter_context(archive.open(member)), PurePath(member.filename)
        if format_of(_start(inner), path.suffix.lower(), name) != "text":
            inner = _in_memory(inner, name)
        if (kind := _kind(inner, path, name)) in ("gzip", "zip"):
            raise DataError.of_file(name, f"is packed twice, with {kind} inside. Unpack it once.")
        yield _Content(inner, kind, path, is_packed=True)


def _kind(file: IO[bytes], path: PurePath, name: str) -> str:
    kind = format_of(_start(file), path.suffix.lower(), name)
    if kind == "zip":
        with zipfile.ZipFile(file) as archive:
            kind = workbook_kind(archive, name) or kind
        file.seek(0)
    return kind


def _in_memory(file: IO[bytes], name: str) -> IO[bytes]:
    """Binary formats are read back and forth, which a packed stream does slowly."""
    while file.read(_BLOCK):
        limits.check_size(name, file.tell(), unpacked=True)
    file.seek(0)
    return io.BytesIO(file.read())


def _read_binary(
    content: _Content,
    options: ReadOptions,
    name: str,
    expected: Sequence[str],
    catalog: Path | None,
) -> RawTable:
    # Imported here because most commands never meet these formats, and start faster without.
    if content.kind in ("xlsx", "xls", "ods"):
        from tasks.tables.formats.workbooks.table import read_workbook

        return read_workbook(content.file, content.kind, options, name, expected)
    if content.kind == "parquet":
        from tasks.tables.formats.parquet import read_parquet

        return read_parquet(content.file, name)
    from tasks.tables.formats.statistical import read_statistical

    return read_statistical(content.file, content.kind, options, name, catalog)


def _read_text(
    content: bytes, origin: _Content, options: ReadOptions, name: str, expected: Sequence[str]
) -> RawTable:
    if options.encoding is None and is_binary(content):
        raise DataError.of_file(
            name, "is not a table in any format that is read. Export it as CSV or Parquet."
        )
    content, guessed = to_utf8(content, options.encoding, name, expected)
    if not content or content.isspace():
        raise DataError.of_file(name, "is empty: it has not even a header.")
    suffixes = {suffix.lower() for suffix in origin.path.suffixes[-2:]}
    if suffixes & {".jsonl", ".ndjson", ".json"} or re.match(rb'\s*\{\s*"', content):
        raw = read_json_lines(content, name)
    else:
        raw = read_delimited(content, options, name, expected)
        if not origin.is_packed:
            form = replace(raw.form, ends_with_line_break=content.endswith(b"\n"))
            raw = replace(raw, hints=form.as_text())
    if guessed is None:
        return raw
    hints = replace(raw.form, guessed_encoding=guessed).as_text()
    return replace(raw, notes=(*note_on_guess(name, guessed), *raw.notes), hints=hints)


def _start(file: IO[bytes]) -> bytes:
    start = file.read(START_BYTES)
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


def _damaged(name: str, error: BaseException) -> DataError:
    cause = str(error).partition("\n")[0][:160].rstrip(".") or type(error).__name__
    return DataError.of_file(name, "is damaged, or is still being copied.", f"({cause})")
