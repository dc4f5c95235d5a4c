"""OpenDocument spreadsheets, streamed from their XML.

calamine would give empty cells for errors and for the lower rows of a merged cell, 7 for 007, and
would expand a cell that is repeated a billion times before a limit could be checked.
"""

import datetime as dt
import re
import zipfile
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import Element, XMLPullParser

from ssi.cells.spelling import SPREADSHEET_ERRORS, UNCALCULATED
from tasks.common.errors import DataError, Place
from tasks.tables import limits
from tasks.tables.formats.workbooks.book import Merges, Sheet, as_seen, shown_moment, xml_blocks

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "table", "text", "style")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


class OdsBook:
    def __init__(self, file: IO[bytes], name: str) -> None:
        self._name = name
        self._archive = zipfile.ZipFile(file)
        if b"spreadsheet" not in self._archive.open("mimetype").read(100):
            raise DataError.of_file(name, "is an OpenDocument file, but no spreadsheet.")
        if not self._archive.open("content.xml").read(8).lstrip(b"\xef\xbb\xbf").startswith(b"<"):
            raise DataError.of_file(name, "has a password. Save it without one.")
        hidden, self.sheets = set(), []
        for event, element in self._events():
            if event == "end" and element.tag == f"{_STYLE}style":
                if any(child.get(f"{_TABLE}display") == "false" for child in element):
                    hidden.add(element.get(f"{_STYLE}name"))
            elif event == "start" and element.tag == f"{_TABLE}table":
                is_visible = element.get(f"{_TABLE}style-name") not in hidden
                self.sheets.append(Sheet(element.get(f"{_TABLE}name", ""), is_visible))

    def close(self) -> None:
        self._archive.close()

    def rows(self, sheet: Sheet) -> Iterator[list[Any]]:
        merges: Merges = {}
        return as_seen(self._rows(sheet.title, merges), merges, self._name)

    def _events(self) -> Iterator[tuple[str, Element]]:
        parser: Any = XMLPullParser(["start", "end"])
        for block in xml_blocks(self._archive, "content.xml", self._name):
            parser.feed(block)
            for event, element in parser.read_events():
                yield event, element
                if event == "end" and element.tag == f"{_TABLE}table-row":
                    element.clear()

    def _rows(self, title: str, merges: Merges) -> Iterator[list[Any]]:
        """Yield a sheet's rows. Each row's merged cells are added to `merges` first."""
        current, row, given = None, 0, 0
        for event, element in self._events():
            if element.tag == f"{_TABLE}table":
                if current == title:
                    return
                current = element.get(f"{_TABLE}name", "")
            elif event == "end" and current == title and element.tag == f"{_TABLE}table-row":
                values, spans = self._cells(element)
                repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                # A sheet often ends in a million empty rows, which count only if a value follows.
                if values:
                    limits.AT_ONCE.check_shape(self._name, row + repeats - 1, len(values))
                    merges[row] = {column: row + rows - 1 for column, rows in spans.items()}
                    yield from ([] for _ in range(row - given))
                    yield from (list(values) for _ in range(repeats))
                    given = row + repeats
                row += repeats

    def _cells(self, row: Element) -> tuple[list[Any], dict[int, int]]:
        """The values up to the last one, and the height of each cell that is merged downwards."""
        values: list[Any] = []
        spans, column = {}, 0
        for cell in row:
            repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if cell.tag == f"{_TABLE}table-cell" and (value := self._value(cell)) is not None:
                limits.check_width(self._name, column + repeats)
                values += [None] * (column - len(values)) + [value] * repeats
                if (rows := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    spans[column] = rows
            column += repeats
        return values, spans

    def _value(self, cell: Element) -> Any:
        text = "\n".join(map(self._text, cell.iterfind(f"{_TEXT}p")))
        if cell.get(_CALC_TYPE) == "error":
            return text if text.lower() in {*SPREADSHEET_ERRORS, "#n/a"} else "#VALUE!"
        match cell.get(f"{_OFFICE}value-type"):
            case "float" | "percentage" | "currency":
                stored = cell.get(f"{_OFFICE}value", "")
                if re.fullmatch(r"0\d+", text) and float(text) == float(stored):
                    return text
                return int(stored) if stored.lstrip("-").isdecimal() else float(stored)
            case "date":
                return shown_moment(dt.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"]))
            case "time":
                return _time(cell.attrib[f"{_OFFICE}time-value"])
            case "boolean":
                return cell.get(f"{_OFFICE}boolean-value") == "true"
            case None if cell.get(f"{_TABLE}formula") and not len(cell):
                return UNCALCULATED
        return text or cell.get(f"{_OFFICE}string-value") or None

    def _text(self, element: Element) -> str:
        if element.tag == f"{_TEXT}s":
            if (count := int(element.get(f"{_TEXT}c", 1))) > limits.MAX_CELL_LENGTH:
                raise limits.long_cell(Place(self._name))
            return " " * count
        text = {f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}.get(
            element.tag, element.text or ""
        )
        for child in element:
            text += self._text(child) + (child.tail or "")
            if len(text) > limits.MAX_CELL_LENGTH:
                raise limits.long_cell(Place(self._name))
        return text


def _time(written: str) -> dt.time | dt.timedelta:
    """PT03H04M00S is a time of day, unless it is a day or more."""
    units = {"D": 86_400, "H": 3_600, "M": 60, "S": 1}
    parts = re.findall(r"([\d.]+)([DHMS])", written)
    span = dt.timedelta(seconds=sum(float(count) * units[unit] for count, unit in parts))
    if written.startswith("-"):
        return -span
    return span if span.days else (dt.datetime.min + span).time()
