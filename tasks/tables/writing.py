"""Write a table in the format that its suffix names, whole or not at all."""

import gzip
import json
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any, cast

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ssi.cells.spelling import FORMULA_START
from tasks.common.errors import PipelineError, UsageError

_SHEET_ROWS = 1_048_575
_SHEET_CELL_LENGTH = 32_767
_BATCH_ROWS = 20_000
# A negative number, or signs alone, as the classes + and - are.
_HARMLESS = r"-[\d.,]*(?:[eE][-+]?\d+)?|[-+]+"
# XML cannot hold these characters, so xlsx writes them as _x0007_, and must escape that form too.
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

# The csv module quotes a carriage return only if it is part of the line end.
_LINE_END = "\r\uffff\n"

Blocks = Iterable[pd.DataFrame]
_Writer = Callable[[Blocks, IO[bytes]], None]


class ParquetBlocks:
    """Writes blocks of rows with the types of `like`, and leaves the file open."""

    def __init__(self, file: IO[bytes], like: pd.DataFrame, compression: str = "snappy") -> None:
        self._schema = pa.Schema.from_pandas(like, preserve_index=False)
        self._writer = pq.ParquetWriter(file, self._schema, compression=compression)

    def write(self, frame: pd.DataFrame) -> None:
        table = pa.Table.from_pandas(frame, self._schema, preserve_index=False, nthreads=1)
        self._writer.write_table(table)

    def close(self) -> None:
        self._writer.close()


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write `frame` without its index. Text that looks like a formula stays text."""
    write_blocks([frame], path)


def write_blocks(blocks: Blocks, path: Path, like: pd.DataFrame | None = None) -> None:
    """Write blocks as one table. Give `like` if the first may not show each column's type."""
    write_whole(path, partial(_writer(path, like), blocks))


def write_whole(path: Path, write: Callable[[IO[bytes]], object]) -> None:
    partial_file = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial_file.open("wb") as file:
                write(file)
            partial_file.replace(path)
        finally:
            partial_file.unlink(missing_ok=True)
    except OSError as error:
        raise PipelineError(f"{path} cannot be written: {error.strerror or error}.") from None


def is_same_file(output: Path, given: Path) -> bool:
    return output.exists() and given.exists() and output.samefile(given)


def check_format(path: Path, rows: int = 0) -> None:
    """Raise if `path` has no writable format for this many rows. Call it before the work."""
    if _writer(path) is _write_workbook and rows > _SHEET_ROWS:
        raise _beyond_a_sheet()


def _writer(path: Path, like: pd.DataFrame | None = None) -> _Writer:
    text: dict[str, _Writer] = {
        ".csv": partial(_write_delimited, delimiter=","),
        ".tsv": partial(_write_delimited, delimiter="\t"),
        ".jsonl": _write_json_lines,
        ".ndjson": _write_json_lines,
    }
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return partial(_write_packed, write=text.get(Path(path.stem).suffix.lower(), text[".csv"]))
    writers: dict[str, _Writer] = {
        **text,
        ".parquet": partial(_write_parquet, like=like),
        ".xlsx": _write_workbook,
    }
    if suffix not in writers:
        raise UsageError(
            f"{path}: end the name in .csv, .tsv, .jsonl (each also with .gz), .parquet or .xlsx."
        )
    return writers[suffix]


def _write_packed(blocks: Blocks, file: IO[bytes], write: _Writer) -> None:
    with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
        write(blocks, cast(IO[bytes], packed))


def _write_parquet(blocks: Blocks, file: IO[bytes], like: pd.DataFrame | None) -> None:
    first = next(others := iter(blocks))
    with closing(ParquetBlocks(file, first if like is None else like)) as writer:
        for frame in chain([first], others):
            writer.write(frame)


def _write_delimited(blocks: Blocks, file: IO[bytes], delimiter: str) -> None:
    for number, frame in enumerate(blocks):
        guarded = pd.concat([_guard(column) for _, column in frame.items()], axis="columns")
        header = False if number else _guard(pd.Series(frame.columns, dtype="str")).tolist()
        text = guarded.to_csv(sep=delimiter, header=header, index=False, lineterminator=_LINE_END)
        file.write(text.replace(_LINE_END, "\n").encode())


def _guard(column: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would run. Our reader removes it."""
    if column.dtype.kind in "biufmM":
        return column
    texts = column.astype("str")
    risky = texts.str.match(FORMULA_START) & ~texts.str.fullmatch(f"(?:{_HARMLESS})")
    return texts.mask(risky, "'" + texts) if risky.any() else texts


def _rows(frame: pd.DataFrame) -> Iterator[list[Any]]:
    """Rows of Python values, with None for a gap."""
    for start in range(0, len(frame), _BATCH_ROWS):
        batch = frame.iloc[start : start + _BATCH_ROWS]
        yield from batch.astype(object).where(batch.notna(), None).to_numpy().tolist()


def _write_json_lines(blocks: Blocks, file: IO[bytes]) -> None:
    # pandas' own writer rounds to 15 decimals.
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    for frame in blocks:
        names = list(frame.columns)
        for row in _rows(frame):
            file.write(encode(dict(zip(names, row, strict=True))).encode() + b"\n")


def _beyond_a_sheet() -> UsageError:
    return UsageError(
        f"A sheet holds {_SHEET_ROWS:,} rows and {_SHEET_CELL_LENGTH:,} characters a cell, "
        "and this table has more. Write .csv or .parquet instead."
    )


def _write_workbook(blocks: Blocks, file: IO[bytes]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    frame = pd.concat(blocks)
    texts = (column.astype("str") for _, column in frame.items() if column.dtype.kind == "O")
    if len(frame) > _SHEET_ROWS or any(item.str.len().max() > _SHEET_CELL_LENGTH for item in texts):
        raise _beyond_a_sheet()
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def cell(value: Any) -> Any:
        if isinstance(value, float) and abs(value) < float("inf"):
            text, kind = repr(value), "n"  # openpyxl would round away the 17th digit.
        elif isinstance(value, str | float) or getattr(value, "tzinfo", None) or _is_long(value):
            text, kind = _NOT_XML.sub(lambda item: f"_x{ord(item[0]):04X}_", str(value)), "s"
        else:
            return value
        written = WriteOnlyCell(sheet, text)
        written.data_type = kind
        return written

    sheet.append([cell(str(name)) for name in frame.columns])
    for row in _rows(frame):
        sheet.append([cell(value) for value in row])
    book.save(file)


def _is_long(value: Any) -> bool:
    """Whether an integer has more than the 15 digits that a spreadsheet keeps."""
    return isinstance(value, int) and abs(value) >= 10**15
