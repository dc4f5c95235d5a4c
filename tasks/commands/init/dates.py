"""Find the format of a column of dates. Where two formats fit, the user is asked."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from tasks.commands.init.survey import Survey
from tasks.common.errors import DataError
from tasks.config import Column
from tasks.config.field_error import FieldError
from tasks.tables.inference.column_types import guess_column
from tasks.tables.parsing.dates import parse_dates
from tasks.tables.raw import Hints, RawTable

UNRECOGNISED = "dates in a format that was not recognised. Give it with --date-format"
_SAMPLE = 2_000
_MOST_BAD = 0.01
# Fewer different numbers than this may all look like dates by chance.
_FEWEST_UNNAMED = 20
_NAMED_SO = re.compile(r"date|day|time|born|birth|dob|(_on|_at|ed)$", re.IGNORECASE)
_SEPARATED = [
    mark.join(order)
    for mark in "/.-"
    for year in ("%Y", "%y")
    for order in (("%d", "%m", year), ("%m", "%d", year))
]
_WORDED = ["%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y"]
_BY_SHAPE: dict[str, Sequence[str | None]] = {
    r"\d{4}-\d\d-\d\d": [None],
    r"\d{4}[/.]\d\d?[/.]\d\d?": ["%Y/%m/%d", "%Y.%m.%d"],
    r"\d{4}[-/.]\d\d$": ["%Y-%m", "%Y/%m", "%Y.%m"],
    r"\d\d?[-/.]\d{4}$": ["%m-%Y", "%m/%Y", "%m.%Y"],
    r"(19|20)\d{4}(\.0)?$": ["%Y%m"],
    r"\d\d?(19|20)\d\d(\.0)?$": ["%m%Y"],
    r"[A-Za-z]{3,9}[- /]?\d{4}$": ["%b-%Y", "%b %Y", "%b/%Y", "%b%Y", "%B-%Y", "%B %Y"],
    r"\d\d?[-/.]\d\d?[-/.]\d\d": _SEPARATED,
    r"\d{8}\b": ["%Y%m%d", "%d%m%Y", "%m%d%Y"],
    r"\d{6}\b": ["%y%m%d", "%d%m%y", "%m%d%y"],
    r"[2-5]\d{4}\b": ["spreadsheet"],
    r"(\d\d?[- ]?)?[A-Za-z]{3}.*\d\d": _WORDED,
}


def describe_dates(
    table: Survey, name: str, given: str | None, *, is_known: bool = False
) -> Column | str | None:
    """The rules for a column of dates, or why it has none yet, or None if it holds no dates.

    `given` is the user's format. It is used if it fits and the column's own format is unclear.
    """
    sample = _sample(table, name)
    guess = guess_column(sample, 0)
    is_named = is_known or bool(_NAMED_SO.search(name))
    if not len(sample.lines):
        return None
    texts = sample.cells[0].to_pylist()
    formats: list[str | None] = [
        form
        for shape, forms in _BY_SHAPE.items()
        if sum(bool(re.match(shape, text)) for text in texts) >= len(texts) / 2
        for form in forms
    ]
    if guess.holds != "dates" and not is_known:
        # Any amount between 20,000 and 60,000 is some day in a spreadsheet.
        formats = [form for form in formats if form != "spreadsheet"]
        if len(texts) < _FEWEST_UNNAMED and not is_named:
            return None
    fitting = [form for form in formats if _fits(sample, form)]
    if given and len(fitting) != 1 and _fits(sample, given):
        fitting = [given]
    if not fitting:
        return UNRECOGNISED if guess.holds == "dates" else None
    if len({_days(sample, form).tobytes() for form in fitting}) > 1:
        return f"dates that could be {' or '.join(map(str, fitting))}. Say which with --date-format"
    column = Column(type="date", format=fitting[0])
    try:
        parse_dates(sample, 0, column, missing=(), timezone="UTC")
    except DataError:
        rules = f'{{type: date, format: "{column.format}", years_from: 1920}}'
        return f"dates whose years could be in either century. For 1920 to 2019, write {rules}"
    return column


def has_days(column: Column) -> bool:
    """Whether a column of dates tells the day, and not only the month."""
    try:
        column.require_days([])
    except FieldError:
        return False
    return True


def days_of(texts: RawTable, column: Column) -> np.ndarray:
    """The first column of `texts`, in whole days since 1970."""
    return np.floor(parse_dates(texts, 0, column, missing=(), timezone="UTC").values)


def _sample(table: Survey, name: str) -> RawTable:
    """The column's distinct cells from all deliveries. One day above 12 settles the order."""
    cells = pc.unique(table.stacked(name)[0])
    cells = cells.filter(pc.not_equal(cells, "")).sort()
    cells = cells.take(np.arange(0, len(cells), 1 + len(cells) // _SAMPLE))
    raw = table.latest
    hints = Hints(stored=[raw.stored_as(raw.require(name))]).as_text()
    return replace(table.texts(name, cells.to_pylist()), hints=hints)


def _fits(sample: RawTable, form: str | None) -> bool:
    parsed = parse_dates(sample, 0, _in_any_century(form), missing=(), timezone="UTC")
    bad = sum(int(rows.sum()) for rows in parsed.bad.values())
    is_digits = form is not None and not re.search(r"[^%a-zA-Z]", form)
    return bad <= (
        0 if is_digits and len(sample.lines) < 100 else _MOST_BAD * len(sample.lines) + 0.5
    )


def _days(sample: RawTable, form: str | None) -> np.ndarray:
    return days_of(sample, _in_any_century(form))


def _in_any_century(form: str | None) -> Column:
    return Column(type="date", format=form, years_from=1969 if "%y" in (form or "") else None)
