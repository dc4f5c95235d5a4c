"""Excel workbooks: the sheet that holds the table, with its cells as text."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice, repeat
from typing import IO, Any

import numpy as np
import openpyxl
from openpyxl.utils.escape import unescape

from tasks.errors import DataError
from tasks.readers import layout, limits
from tasks.readers.raw import Hints, RawTable
from tasks.readers.spelling import UNCALCULATED, fold, shown
from tasks.readers.stored import from_rows, text_of

_BLOCK = 1024**2


def read_workbook(
    file: IO[bytes], sheet_name: str | None, name: str, expected: Sequence[str]
) -> RawTable:
    has_formulas = _survey(file, name)
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would not write back.
        warnings.simplefilter("ignore", UserWarning)
        with closing(_open(file, results=True)) as book:
            sheet, notes = _choose_sheet(book, sheet_name, name, expected)
            formulas = _open(file, results=False)[sheet.title] if has_formulas else None
            return _read_sheet(sheet, formulas, name, expected, notes)


def _open(file: IO[bytes], *, results: bool) -> Any:
    return openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)


def _survey(file: IO[bytes], name: str) -> bool:
    """Hold the unpacked parts to the limits, and say whether any has a formula."""
    has_formulas = False
    with zipfile.ZipFile(file) as archive:
        if not any(part.startswith("xl/") for part in archive.namelist()):
            raise DataError(f"{name} is a zip archive, not an xlsx workbook. Unpack it first.")
        limits.check_size(name, sum(part.file_size for part in archive.infolist()), unpacked=True)
        for part in archive.namelist():
            if not part.endswith((".xml", ".rels")):
                continue
            with archive.open(part) as content:
                while block := content.read(_BLOCK):
                    if b"<!DOCTYPE" in block:
                        raise DataError(f"{name} declares XML entities, as no spreadsheet does.")
                    if len(block) == _BLOCK and b"<" not in block:
                        raise limits.long_cell(name)
                    has_formulas = has_formulas or bool(re.search(rb"</(\w+:)?f>", block))
    return has_formulas


def _choose_sheet(
    book: Any, wanted: str | None, name: str, expected: Sequence[str]
) -> tuple[Any, tuple[str, ...]]:
    if wanted is not None:
        for sheet in book.worksheets:
            if fold(sheet.title) == fold(wanted):
                return sheet, ()
        listed = ", ".join(map(shown, book.sheetnames))
        raise DataError(f"{name} has no sheet {shown(wanted)}. It has {listed}.")
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    heads = {sheet: head for sheet in visible if any(map(any, head := _head(sheet, name)))}
    if not heads:
        raise DataError(f"{name} is empty.")
    fits = {sheet: _fit(head, expected) for sheet, head in heads.items()}
    best, *rivals = [sheet for sheet, fit in fits.items() if fit == max(fits.values())]
    if rivals and fits[best][0]:
        raise DataError(
            f"{name}: the sheets {shown(best.title)} and {shown(rivals[0].title)} both have the "
            "columns. Choose one with 'sheet:' in ssi.yaml, or save it as a file of its own."
        )
    if len(heads) == 1 or fits[best][0]:
        return best, ()
    return best, (f"{name} has {len(heads)} sheets; only {shown(best.title)} was read.",)


def _fit(head: list[list[str]], expected: Sequence[str]) -> tuple[int, int]:
    """The expected names that a sheet has; failing those, how much of a table it holds."""
    named = layout.named_in(head[layout.find_header(head, expected)], expected)
    return named, 0 if named else sum(bool(cell) for row in head for cell in row)


def _head(sheet: Any, name: str) -> list[list[str]]:
    rows = islice(_rows(sheet, None, name), layout.HEAD_ROWS)
    return [[text_of(value).strip() for value in row] for row in rows]


def _read_sheet(
    sheet: Any, formulas: Any, name: str, expected: Sequence[str], notes: tuple[str, ...]
) -> RawTable:
    head = _head(sheet, name)
    if not any(map(any, head)):
        raise DataError(f"{name}: the sheet {shown(sheet.title)} is empty.")
    at = layout.find_header(head, expected)
    if not layout.named_in(head[at], expected):
        layout.check_is_header(head[at], f"{name}, row {at + 1}")
    body = islice(_rows(sheet, formulas, name), at + 1, None)
    cells, stored = from_rows(body, len(head[at]), name)
    header = (*head[at], *[""] * (cells.num_columns - len(head[at])))
    lines = np.arange(at + 2, at + 2 + cells.num_rows)
    blank = layout.blank_rows(cells)
    hollow = lines[blank & (lines < lines[~blank].max(initial=0))].tolist()
    hints = Hints(unit="row", stored=stored, hollow=hollow).as_text()
    raw = RawTable(name, header, cells, lines, notes, hints)
    return layout.trim(raw, titles=sum(map(any, head[:at])))


def _rows(sheet: Any, formulas: Any, name: str) -> Iterator[list[Any]]:
    # The size that a sheet declares is often wrong, and openpyxl would stop at it.
    sheet.reset_dimensions()
    if formulas is not None:
        formulas.reset_dimensions()
    twins = repeat(()) if formulas is None else formulas.iter_rows()
    for cells, twin in zip(sheet.iter_rows(), twins, strict=False):
        values = [_value(cell) for cell in cells]
        for at, cell in enumerate(twin):
            if cell.data_type == "f" and values[at] is None and cells[at].data_type == "n":
                values[at] = UNCALCULATED
        while values and values[-1] is None:
            values.pop()
        limits.check_shape(name, 0, len(values))
        yield values


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return unescape(value)
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date()
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # The sheet shows 007 and stores 7.
    return value
