"""Open a file, learn its format from its first bytes, and hand it to that format's reader."""

import gzip
import io
import re
import stat
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, NamedTuple, cast

import pyarrow.compute as pc

from tasks.common.errors import DataError, PipelineError, Place
from tasks.config.reading import ReadOptions
from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable
from tasks.tables.folders import catalog_of, parts_of
from tasks.tables.formats.archives import only_table, unpacked_size, workbook_kind
from tasks.tables.formats.delimited import read_delimited
from tasks.tables.formats.encoding import to_utf8, with_guess_noted
from tasks.tables.formats.json_lines import read_json_lines
from tasks.tables.formats.parquet import read_parquet
from tasks.tables.formats.parts import read_parts
from tasks.tables.formats.signatures import START_BYTES, format_of, is_binary
from tasks.tables.formats.text import Text, blocks_of
from tasks.tables.limits import Limits
from tasks.tables.raw import RawTable
from tasks.tables.temporary import TempBytes

__all__ = ["check_cell_lengths", "parts_of", "read_chunked", "read_file"]

_BLOCK = 1024**2


@dataclass(frozen=True)
class _Content:
    """A table's bytes after unpacking gzip or zip, and its name inside the archive."""

    file: IO[bytes]
    kind: str
    path: PurePath
    is_packed: bool = False


class _Request(NamedTuple):
    options: ReadOptions
    name: str
    expected: Sequence[str]
    within: Limits


def read_file(
    path: Path, options: ReadOptions, *, name: str, expected: Sequence[str] = ()
) -> RawTable:
    """Like `read_chunked`, for a table that is needed in memory."""
    return read_chunked(path, options, name=name, expected=expected, within=limits.AT_ONCE).whole()


def read_chunked(
    path: Path,
    options: ReadOptions,
    *,
    name: str,
    expected: Sequence[str] = (),
    within: Limits | None = None,
) -> ChunkedTable:
    """Read a table as text. Messages call the file `name`; `expected` helps find the header.

    The result no longer depends on the file.
    """
    within = within or limits.CHUNKED

    def read_part(part: Path, label: str) -> ChunkedTable:
        return read_chunked(part, options, name=label, within=within)

    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            return read_parts(path, name, read_part, within)
        if not stat.S_ISREG(status.st_mode):
            raise DataError.of_file(name, "is not a file.")
        within.check_size(name, status.st_size)
        with path.open("rb") as file:
            chunks = _read(file, path, _Request(options, name, expected, within))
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
    check_cell_lengths(chunks)
    return chunks


def check_cell_lengths(chunks: ChunkedTable) -> None:
    outline, most = chunks.outline, limits.MAX_CELL_LENGTH
    if any(len(column) > most for column in outline.header):
        raise limits.long_cell(Place(f"{outline.name}, header"))
    for *columns, lines in (table.columns for table in chunks.tables()):
        too_long = [
            (row, position)
            for position, cells in enumerate(columns)
            if cells.nbytes > most and pc.max(pc.binary_length(cells)).as_py() > most
            if (row := pc.index(pc.greater(pc.utf8_length(cells), most), True).as_py()) >= 0
        ]
        if too_long:
            row, position = min(too_long)
            raise limits.long_cell(outline.place(lines[row].as_py(), outline.header[position]))


def _read(file: IO[bytes], path: Path, request: _Request) -> ChunkedTable:
    options, name, _, within = request
    try:
        with _unwrapped(file, path, name, within) as content:
            if content.kind != "text":
                return _read_binary(content, request, catalog_of(path))
            _check_limits(content.file, name, within)
            if options.encoding is None and is_binary(content.file.read(4096)):
                raise DataError.of_file(
                    name, "is not a table in any format that is read. Export it as CSV or Parquet."
                )
            text, guessed = to_utf8(content.file, options.encoding, name)
            text.cut(last=text.ends_with(b"\x1a"))  # DOS ends a file with this byte.
    except (PipelineError, MemoryError, OSError):
        raise
    except BaseException as error:
        # What a parser raises on a damaged file is not documented, and is of many types.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            raise _damaged(name, error) from None
        raise
    chunks = _read_text(text, content, request)
    return with_guess_noted(chunks, guessed) if guessed else chunks


@contextmanager
def _unwrapped(file: IO[bytes], path: PurePath, name: str, within: Limits) -> Iterator[_Content]:
    """The file itself, or what one layer of gzip or zip holds."""
    kind = _kind(file, path, name, within)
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
            unpacked = _unpacked(inner, name, within)
            inner = unpacked.file
        if (kind := _kind(inner, path, name, within)) in ("gzip", "zip"):
            raise DataError.of_file(name, f"is packed twice, with {kind} inside. Unpack it once.")
        yield _Content(inner, kind, path, is_packed=True)


def _kind(file: IO[bytes], path: PurePath, name: str, within: Limits) -> str:
    kind = format_of(_start(file), path.suffix.lower(), name)
    if kind == "zip":
        with zipfile.ZipFile(file) as archive:
            kind = workbook_kind(archive, name, within) or kind
            if kind != "zip":
                limits.AT_ONCE.check_size(name, unpacked_size(archive), unpacked=True)
        file.seek(0)
    return kind


def _unpacked(file: IO[bytes], name: str, within: Limits) -> TempBytes:
    """An unpacked copy. Binary formats seek back and forth, which is slow in a packed stream."""
    while file.read(_BLOCK):
        within.check_size(name, file.tell(), unpacked=True)
    unpacked = TempBytes(blocks_of(file))
    unpacked.file.seek(0)
    return unpacked


def _read_binary(content: _Content, request: _Request, catalog: Path | None) -> ChunkedTable:
    options, name, expected, within = request
    if content.kind == "parquet":
        return read_parquet(content.file, name, within)
    limits.AT_ONCE.check_size(name, content.file.seek(0, io.SEEK_END), unpacked=content.is_packed)
    content.file.seek(0)
    # Imported here because most commands never meet these formats, and start faster without.
    if content.kind in ("xlsx", "xls", "ods"):
        from tasks.tables.formats.workbooks.table import read_workbook

        return read_workbook(content.file, content.kind, options, name, expected)
    from tasks.tables.formats.statistical import read_statistical

    return read_statistical(content.file, content.kind, options, name, catalog)


def _read_text(text: Text, origin: _Content, request: _Request) -> ChunkedTable:
    options, name, expected, within = request
    if all(line.isspace() for line in text.lines()):
        raise DataError.of_file(name, "is empty: it has not even a header.")
    suffixes = {suffix.lower() for suffix in origin.path.suffixes[-2:]}
    if suffixes & {".jsonl", ".ndjson", ".json"} or re.match(rb'\s*\{\s*"', text.read(0, _BLOCK)):
        return read_json_lines(text, name, within)
    is_ended = None if origin.is_packed else text.ends_with(b"\n")
    chunks = read_delimited(text, options, name, expected, within)
    return chunks.hinted(ends_with_line_break=is_ended)


def _start(file: IO[bytes]) -> bytes:
    start = file.read(START_BYTES)
    file.seek(0)
    return start


def _check_limits(file: IO[bytes], name: str, within: Limits) -> None:
    """Check a text file against the limits, a block at a time, before it is loaded."""
    size = lines = unbroken = 0
    while block := file.read(_BLOCK):
        size += len(block)
        breaks = block.count(b"\n") or block.count(b"\r")
        lines += breaks
        unbroken = 0 if breaks else unbroken + len(block)
        within.check_size(name, size, unpacked=True)
        within.check_shape(name, lines - 1, 1)
        if unbroken >= limits.MAX_LINE_BYTES:
            raise DataError(
                f"this line is longer than the limit of {limits.MAX_LINE_BYTES // 1024**2} MiB.",
                Place(name, lines + 1),
            )
    file.seek(0)


def _damaged(name: str, error: BaseException) -> DataError:
    cause = str(error).partition("\n")[0][:160].rstrip(".") or type(error).__name__
    return DataError.of_file(name, "is damaged, or is still being copied.", f"({cause})")
