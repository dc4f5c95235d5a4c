"""The sheet of a workbook that holds the table, with its cells as text."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import islice
from typing import IO

from ssi.cells.spelling import fold, shown
from tasks.common.errors import DataError, Place
from tasks.config.reading import HeaderRow, ReadOptions
from tasks.tables import limits
from tasks.tables.choices import UndecidedError
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.to_text import from_rows, text_of
from tasks.tables.formats.workbooks.book import Book, Sheet
from tasks.tables.formats.workbooks.ods import OdsBook
from tasks.tables.formats.workbooks.xls import XlsBook
from tasks.tables.formats.workbooks.xlsx import open_xlsx
from tasks.tables.layout.header import HEAD_ROWS, find_header, named_in, settle_header
from tasks.tables.layout.page import Page, blank_rows
from tasks.tables.layout.trimming import trim

_OPENERS: dict[str, Callable[[IO[bytes], str], Book]] = {
    "xlsx": open_xlsx,
    "xls": XlsBook,
    "ods": OdsBook,
}


def read_workbook(
    file: IO[bytes], kind: str, options: ReadOptions, name: str, expected: Sequence[str]
) -> ChunkedTable:
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it would not write back.
        warnings.simplefilter("ignore", UserWarning)
        with closing(_OPENERS[kind](file, name)) as book:
            sheet, notes = _choose_sheet(book, options.sheet, name, expected)
            return _read_sheet(book, sheet, options.header, name, expected, notes)


def _choose_sheet(
    book: Book, wanted: str | None, name: str, expected: Sequence[str]
) -> tuple[Sheet, tuple[str, ...]]:
    if wanted is not None:
        for sheet in book.sheets:
            if fold(sheet.title) == fold(wanted):
                return sheet, ()
        listed = ", ".join(shown(sheet.title) for sheet in book.sheets)
        raise DataError.of_file(name, f"has no sheet {shown(wanted)}.", f"It has {listed}.")
    visible = [sheet for sheet in book.sheets if sheet.is_visible]
    heads = {sheet: head for sheet in visible if any(map(any, head := _head(book, sheet)))}
    if not heads:
        raise DataError.of_file(name, "is empty.")
    fits = {sheet: _fit(head, expected) for sheet, head in heads.items()}
    best, *rivals = [sheet for sheet, fit in fits.items() if fit == max(fits.values())]
    if rivals and fits[best][0]:
        raise UndecidedError(
            f"the sheets {shown(best.title)} and {shown(rivals[0].title)} both have the "
            "columns. Choose one with 'sheet:' in ssi.yaml, or --sheet for init and impute.",
            Place(name),
            "sheet",
        )
    if len(heads) == 1 or fits[best][0]:
        return best, ()
    return best, (f"{name} has {len(heads)} sheets; only {shown(best.title)} was read.",)


def _fit(head: list[list[str]], expected: Sequence[str]) -> tuple[int, int]:
    """A sheet's rank: its number of expected names or, if it has none, of filled cells."""
    named = named_in(head[find_header(head, expected)], expected)
    return named, 0 if named else sum(bool(cell) for row in head for cell in row)


def _head(book: Book, sheet: Sheet, beyond: int = 0) -> list[list[str]]:
    rows = islice(book.rows(sheet), beyond + HEAD_ROWS)
    return [[text_of(value).strip() for value in row] for row in rows]


def _read_sheet(
    book: Book,
    sheet: Sheet,
    chosen: HeaderRow,
    name: str,
    expected: Sequence[str],
    notes: tuple[str, ...],
) -> ChunkedTable:
    head = _head(book, sheet, chosen if isinstance(chosen, int) else 0)
    if not any(map(any, head)):
        raise DataError(f"the sheet {shown(sheet.title)} is empty.", Place(name))
    places = [Place(name, row + 1, unit="row") for row in range(len(head))]
    header = settle_header(head, places, chosen, expected)
    body = islice(book.rows(sheet), header.body, None)
    chunks = from_rows(enumerate(body, header.body + 1), header.names, name, limits.AT_ONCE)
    page, blank_lines, last = Page(chunks.tables()), [], 0
    for _, columns, lines in page.parts():
        is_blank = blank_rows(columns)
        blank_lines += lines[is_blank].tolist()
        last = lines[~is_blank].max(initial=last)
    chunks = chunks.described(notes=notes).hinted(
        blank_lines=[line for line in blank_lines if line < last]
    )
    return trim(chunks.outline, page, header, expected)
