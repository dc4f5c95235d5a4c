"""A workbook's cells as a person sees them, from openpyxl's streaming reader."""

import datetime as dt
import re
import zipfile
from collections.abc import Iterator
from itertools import repeat
from typing import IO, Any

import openpyxl
from openpyxl.utils import column_index_from_string
from openpyxl.utils.escape import unescape
from openpyxl.worksheet._read_only import ReadOnlyWorksheet as Sheet

from ssi.cells.spelling import UNCALCULATED
from tasks.common.errors import DataError, Place
from tasks.tables import limits

_BLOCK = 1024**2
_FORMULA = re.compile(rb"</(?:\w+:)?f>")
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d+):[A-Z]+(\d+)"')

# For a row's number: the position of each cell that is merged downwards, and its last row.
_Merges = dict[int, dict[int, int]]


class Workbook:
    """The streaming reader knows no merged cells, so one pass over the XML collects them first."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._name = name
        self._merges: dict[str, _Merges] = {}
        self._has_formulas = False
        with zipfile.ZipFile(file) as archive:
            self._survey(archive)
        options = {"read_only": True, "keep_links": False}
        self._results = openpyxl.load_workbook(file, data_only=True, **options)
        self._formulas = openpyxl.load_workbook(file, **options) if self._has_formulas else None
        self.sheets: list[Sheet] = self._results.worksheets

    def close(self) -> None:
        self._results.close()
        if self._formulas is not None:
            self._formulas.close()

    def rows(self, sheet: Sheet) -> Iterator[list[Any]]:
        """Each row's values from row 1 on, without the empty cells at its end."""
        merges = self._merges.get(sheet._worksheet_path, {})
        spanning: dict[int, tuple[Any, int]] = {}
        formulas = repeat(()) if self._formulas is None else _cells(self._formulas[sheet.title])
        for row, (cells, twins) in enumerate(zip(_cells(sheet), formulas, strict=False), start=1):
            values = [_value(cell) for cell in cells]
            # A program that writes a formula often stores no result, which would pass for a gap.
            for at, twin in enumerate(twins):
                if twin.data_type == "f" and values[at] is None and cells[at].data_type == "n":
                    values[at] = UNCALCULATED
            spanning = {at: it for at, it in spanning.items() if row <= it[1]}
            for at, last in merges.get(row, {}).items():
                spanning[at] = (values[at] if at < len(values) else None, last)
            for at, (value, _) in spanning.items():
                values += [None] * (at + 1 - len(values))
                values[at] = value
            while values and values[-1] is None:
                values.pop()
            limits.check_shape(self._name, 0, len(values))
            yield values

    def _survey(self, archive: zipfile.ZipFile) -> None:
        parts = [part for part in archive.namelist() if part.endswith((".xml", ".rels"))]
        if not any(part.startswith("xl/") for part in parts):
            raise DataError.of_file(
                self._name, "is a zip archive, not an xlsx workbook. Unpack it first."
            )
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.check_size(self._name, unpacked, unpacked=True)
        for part in parts:
            merges = self._merges[part] = {}
            for block in self._blocks(archive, part):
                self._has_formulas = self._has_formulas or bool(_FORMULA.search(block))
                for letters, first, last in _MERGE.findall(block):
                    at = column_index_from_string(letters.decode()) - 1
                    merges.setdefault(int(first), {})[at] = int(last)

    def _blocks(self, archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
        """A part's XML in pieces that overlap, so that no tag is missed."""
        with archive.open(part) as content:
            block = b""
            while fresh := content.read(_BLOCK):
                block = block[-64:] + fresh
                if b"<!DOCTYPE" in block:
                    raise DataError.of_file(
                        self._name, "declares XML entities, as no spreadsheet does."
                    )
                if len(fresh) == _BLOCK and b"<" not in fresh:
                    raise limits.long_cell(Place(self._name))
                yield block


def _cells(sheet: Sheet) -> Iterator[Any]:
    # The size that a sheet declares is often wrong, and openpyxl would stop at it.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return unescape(value)
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date()
    if type(value) is int and value >= 0 and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # The sheet shows 007 and stores 7.
    return value
