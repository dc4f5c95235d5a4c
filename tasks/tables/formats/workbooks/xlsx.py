"""Excel's xlsx, also in its Strict form.

calamine is ten times as fast as openpyxl, but gives an empty cell for an error or for a formula
without a result, knows no number formats, and rounds long integers. So it reads only the workbooks
in which a pass over the XML finds none of these.
"""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import repeat
from typing import IO, Any

import openpyxl
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import from_excel
from openpyxl.utils.escape import unescape
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ssi.cells.spelling import UNCALCULATED
from tasks.tables import limits
from tasks.tables.formats.workbooks.book import (
    Book,
    Merges,
    Sheet,
    as_seen,
    shown_moment,
    shown_number,
    xml_blocks,
)

_FORMULA = re.compile(rb"</(?:\w+:)?f>")
_NEEDS_OPENPYXL = re.compile(
    rb"""t=["'][ed]["']|formatCode=["']00+["']|v>-?\d{16,}(?![\d.eE])|r='"""
)
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]+(\d+)"')
_COLUMN = re.compile(rb' r="([A-Z]{1,3})\d')
_ROW = re.compile(rb' r="[A-Z]*(\d+)"')
# calamine holds the whole rectangle of a sheet, empty cells too, at 32 bytes each.
_MOST_CELLS_AT_ONCE = 20_000_000
# Built-in date formats whose look depends on the locale. openpyxl takes their cells for numbers.
_EAST_ASIAN_DATES = {*range(27, 37), *range(50, 59)}
_STRICT = b"http://purl.oclc.org/ooxml/"
_TRANSITIONAL = {
    b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}


@dataclass
class _Survey:
    merges: dict[str, Merges] = field(default_factory=dict)
    has_formulas: bool = False
    needs_openpyxl: bool = False
    is_strict: bool = False


def open_xlsx(file: IO[bytes], name: str) -> Book:
    with zipfile.ZipFile(file) as archive:
        survey = _survey(archive, name)
        if survey.is_strict:
            file = _as_transitional(archive, name)
    file.seek(0)
    if survey.has_formulas or survey.needs_openpyxl:
        return _OpenpyxlBook(file, survey, name)
    return _CalamineBook(file, name)


def _survey(archive: zipfile.ZipFile, name: str) -> _Survey:
    survey = _Survey()
    for part in archive.namelist():
        if not part.endswith((".xml", ".rels")):
            continue
        merges = survey.merges[part] = {}
        height = width = 0
        for block in xml_blocks(archive, part, name):
            survey.is_strict |= _STRICT + b"spreadsheetml/main" in block
            survey.has_formulas |= bool(_FORMULA.search(block))
            survey.needs_openpyxl |= bool(_NEEDS_OPENPYXL.search(block))
            for letters, first, last in _MERGE.findall(block):
                merges.setdefault(int(first) - 1, {})[_column(letters) - 1] = int(last) - 1
            height = max([height, *map(int, set(_ROW.findall(block)))])
            width = max([width, *map(_column, set(_COLUMN.findall(block)))])
        survey.needs_openpyxl |= height * width > _MOST_CELLS_AT_ONCE or width > limits.MAX_COLUMNS
    return survey


def _column(letters: bytes) -> int:
    return int(column_index_from_string(letters.decode()))


def _as_transitional(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """A copy with the usual namespaces. openpyxl finds no sheet under the Strict ones."""
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for part in filter(lambda part: part.endswith((".xml", ".rels")), archive.namelist()):
            with target.open(part, "w") as content:
                for block in xml_blocks(archive, part, name):
                    for ending, namespace in _TRANSITIONAL.items():
                        block = block.replace(_STRICT + ending, namespace)
                    content.write(block)
    return copy


class _CalamineBook:
    def __init__(self, file: IO[bytes], name: str) -> None:
        self._name = name
        self._book = CalamineWorkbook.from_filelike(file)
        self._latest: CalamineSheet | None = None
        self.sheets = [
            Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible)
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]

    def close(self) -> None:
        self._book.close()

    def rows(self, sheet: Sheet) -> Iterator[list[Any]]:
        if self._latest is None or self._latest.name != sheet.title:
            self._latest = self._book.get_sheet_by_name(sheet.title)
        cells = self._latest
        if cells.start is None:
            return iter(())
        merges: Merges = {}
        for (first, column), (last, _) in cells.merged_cell_ranges or ():
            merges.setdefault(first, {})[column] = last
        # The rows start at the top of the sheet, but at the first column that has a value.
        margin: list[Any] = [None] * cells.start[1]
        rows = (
            margin + [None if cell == "" else cell for cell in row] for row in cells.iter_rows()
        )
        return as_seen(rows, merges, self._name)


class _OpenpyxlBook:
    def __init__(self, file: IO[bytes], survey: _Survey, name: str) -> None:
        self._name, self._merges = name, survey.merges
        options = {"read_only": True, "keep_links": False}
        self._results = openpyxl.load_workbook(file, data_only=True, **options)
        self._formulas = openpyxl.load_workbook(file, **options) if survey.has_formulas else None
        self.sheets = [
            Sheet(sheet.title, sheet.sheet_state == "visible") for sheet in self._results.worksheets
        ]

    def close(self) -> None:
        self._results.close()
        if self._formulas is not None:
            self._formulas.close()

    def rows(self, sheet: Sheet) -> Iterator[list[Any]]:
        # The streaming reader knows no merged cells.
        merges = self._merges.get(self._results[sheet.title]._worksheet_path, {})
        return as_seen(self._values(sheet.title), merges, self._name)

    def _values(self, title: str) -> Iterator[list[Any]]:
        formulas = repeat(()) if self._formulas is None else _cells(self._formulas[title])
        for cells, twins in zip(_cells(self._results[title]), formulas, strict=False):
            values = [_value(cell, self._results.epoch) for cell in cells]
            # A program that writes a formula often stores no result, which would look like a gap.
            for column, twin in enumerate(twins):
                if (
                    twin.data_type == "f"
                    and values[column] is None
                    and cells[column].data_type == "n"
                ):
                    values[column] = UNCALCULATED
            yield values


def _cells(sheet: Any) -> Iterator[Any]:
    # The size that a sheet declares is often wrong, and openpyxl would stop at it.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _value(cell: Any, epoch: dt.datetime) -> Any:
    value = cell.value
    if type(value) in (int, float) and cell.style_array.numFmtId in _EAST_ASIAN_DATES:
        try:
            value = from_excel(value, epoch)
        except (OverflowError, ValueError):
            return "#VALUE!"
    if isinstance(value, str):
        return unescape(value)
    if isinstance(value, dt.datetime):
        return shown_moment(value)
    return shown_number(value, cell.number_format) if type(value) is int else value
