"""Excel's older xls. xlrd keeps the errors and number formats that calamine drops."""

import io
from collections.abc import Iterator
from typing import IO, Any

import xlrd

from tasks.common.errors import DataError
from tasks.tables.formats.workbooks.book import Merges, Sheet, as_seen, shown_moment, shown_number


class XlsBook:
    def __init__(self, file: IO[bytes], name: str) -> None:
        self._name = name
        try:
            self._book = xlrd.open_workbook(
                file_contents=file.read(),
                formatting_info=True,
                ragged_rows=True,
                logfile=io.StringIO(),  # Its remarks would go to standard output.
            )
        except xlrd.XLRDError as error:
            if "encrypted" in str(error) or "find workbook" in str(error):
                reason = "has a password, or is an Office file but no workbook. Save it as xlsx."
            else:
                reason = "is a damaged xls workbook, or is still being copied."
            raise DataError.of_file(name, reason) from None
        self.sheets = [Sheet(sheet.name, not sheet.visibility) for sheet in self._book.sheets()]

    def close(self) -> None:
        self._book.release_resources()

    def rows(self, sheet: Sheet) -> Iterator[list[Any]]:
        cells = self._book.sheet_by_name(sheet.title)
        merges: Merges = {}
        for first, end, column, _ in cells.merged_cells:
            merges.setdefault(first, {})[column] = end - 1
        return as_seen(
            (list(map(self._value, row)) for row in cells.get_rows()), merges, self._name
        )

    def _value(self, cell: xlrd.sheet.Cell) -> Any:
        match cell.ctype:
            case xlrd.XL_CELL_NUMBER:
                form = self._book.format_map.get(self._book.xf_list[cell.xf_index].format_key)
                return shown_number(cell.value, getattr(form, "format_str", None) or "")
            case xlrd.XL_CELL_DATE:
                try:
                    moment = xlrd.xldate_as_datetime(cell.value, self._book.datemode)
                except OverflowError:
                    return "#VALUE!"
                return moment.time() if 0 <= cell.value < 1 else shown_moment(moment)
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        return cell.value or None
