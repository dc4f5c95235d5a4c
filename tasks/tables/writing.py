"""Write a table in the format that its suffix names, whole or not at all."""

import gzip
import json
import re
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import pandas as pd

from ssi.cells.spelling import FORMULA_START
from tasks.common.errors import PipelineError, UsageError

_SHEET_ROWS = 1_048_575
_SHEET_CELL_LENGTH = 32_767
_BATCH_ROWS = 20_000
# A negative number, or signs alone, as the classes + and - are.
_HARMLESS = r"-[\d.,]*(?:[eE][-+]?\d+)?|[-+]+"
# XML cannot hold these characters, so xlsx writes them as _x0007_, and must escape that form too.
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_Writer = Callable[[pd.DataFrame, IO[bytes]], None]


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write `frame` without its index. Text that looks like a formula stays text."""
    write = _writer(path)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                write(frame, file)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise PipelineError(f"{path} cannot be written: {error.strerror or error}.") from None


def check_format(path: Path) -> None:
    """Refuse an unknown suffix now, rather than after the work whose result it would hold."""
    _writer(path)


def _writer(path: Path) -> _Writer:
    text: dict[str, _Writer] = {
        ".csv": partial(_write_delimited, delimiter=","),
        ".tsv": partial(_write_delimited, delimiter="\t"),
        ".jsonl": _write_json_lines,
        ".ndjson": _write_json_lines,
    }
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return partial(_write_packed, write=text.get(Path(path.stem).suffix.lower(), text[".csv"]))
    writers = {**text, ".parquet": _write_parquet, ".xlsx": _write_workbook}
    if suffix not in writers:
        raise UsageError(
            f"{path}: end the name in .csv, .tsv, .jsonl (each also with .gz), .parquet or .xlsx."
        )
    return writers[suffix]


def _write_packed(frame: pd.DataFrame, file: IO[bytes], write: _Writer) -> None:
    with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
        write(frame, cast(IO[bytes], packed))


def _write_parquet(frame: pd.DataFrame, file: IO[bytes]) -> None:
    frame.to_parquet(file, index=False)


def _write_delimited(frame: pd.DataFrame, file: IO[bytes], delimiter: str) -> None:
    guarded = pd.concat([_guard(column) for _, column in frame.items()], axis="columns")
    header = _guard(pd.Series(frame.columns, dtype="str")).tolist()
    # The csv module quotes a carriage return only if it is part of the line end.
    has_return = any(
        column.str.contains("\r", regex=False).any()
        for _, column in guarded.select_dtypes("str").items()
    )
    ending = "\r\n" if has_return else "\n"
    guarded.to_csv(file, sep=delimiter, header=header, index=False, lineterminator=ending)


def _guard(column: pd.Series) -> pd.Series:
    """An apostrophe before text that a spreadsheet would run. Our reader takes it off again."""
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


def _write_json_lines(frame: pd.DataFrame, file: IO[bytes]) -> None:
    # pandas' own writer rounds to 15 decimals.
    encode = json.JSONEncoder(ensure_ascii=False, default=str).encode
    names = list(frame.columns)
    for row in _rows(frame):
        file.write(encode(dict(zip(names, row, strict=True))).encode() + b"\n")


def _write_workbook(frame: pd.DataFrame, file: IO[bytes]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    texts = (column.astype("str") for _, column in frame.items() if column.dtype.kind == "O")
    if len(frame) > _SHEET_ROWS or any(it.str.len().max() > _SHEET_CELL_LENGTH for it in texts):
        raise UsageError(
            f"A sheet holds {_SHEET_ROWS:,} rows and {_SHEET_CELL_LENGTH:,} characters a cell, "
            "and this table has more. Write .csv or .parquet instead."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def cell(value: Any) -> Any:
        if isinstance(value, float) and abs(value) < float("inf"):
            text, kind = repr(value), "n"  # openpyxl would round away the 17th digit.
        elif isinstance(value, str | float) or getattr(value, "tzinfo", None) or _is_long(value):
            text, kind = _NOT_XML.sub(lambda it: f"_x{ord(it[0]):04X}_", str(value)), "s"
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
    """A spreadsheet keeps 15 digits of a number."""
    return isinstance(value, int) and abs(value) >= 10**15
