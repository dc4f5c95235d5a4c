"""One column of text as dates, in days since 1970. A time of day is the fraction."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ssi.cells.gaps import NUMBER_GAP_WORDS
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import distinct, fold
from tasks.common.errors import DataError
from tasks.config.columns import DAY_COUNTS, Column
from tasks.tables.raw import RawTable

_EPOCH, _DAY = pd.Timestamp(0, unit="s"), pd.Timedelta(days=1).as_unit("s")
_CLOCK = r"[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_NO_CLOCK = r"(?:[T ]00:00(?::00(?:\.0+)?)?|\.0+)$"
_ZONE = r" ?(?:Z|[-+]\d\d(?::?\d\d)?)"
_WIDTHS = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}
_MOST_DAYS = 110_000  # Beyond the year 2200, a number is a date in some other form.
# By custom, %y is 1969 to 2068. Years as late as these are likelier to be a century earlier.
_DOUBTFUL_YEARS = (2040, 2068)


def parse_dates(
    raw: RawTable, position: int, column: Column, *, missing: Sequence[str], timezone: str
) -> Parsed:
    """Parse a column of dates. A timestamp with a time zone is converted to `timezone`."""
    different, rows = distinct(raw.cells[position])
    texts = pd.Series(pd.array(different, dtype="str")).str.strip()
    days = _iso(texts, timezone)
    if column.format in DAY_COUNTS:
        days = days.fillna(_counted(texts, column.format))
    elif column.format:
        moments = _formatted(texts, column.format, timezone)
        if "%y" in column.format and column.years_from:
            moments = _in_century(moments, column.years_from)
        elif "%y" in column.format:
            is_doubtful = moments.dt.year.between(*_DOUBTFUL_YEARS) & ~texts.isin(missing)
            _ask_for_century(raw, position, is_doubtful.to_numpy()[rows])
        # A typed format hands its dates over as ISO, whatever the column's other cells look like.
        days = _days(moments).fillna(np.nan if column.format.startswith("%Y-") else days)

    codes = {fold(code) for code in missing}
    is_gap = texts.str.replace(_NO_CLOCK, "", regex=True).isin(codes).to_numpy(copy=True)
    unread, gaps = days.isna().to_numpy(), NUMBER_GAP_WORDS | codes
    is_gap[unread] = [fold(text) in gaps for text in texts[unread]]
    bad = unread & ~is_gap
    reason = (
        f"is not a date in the format {column.format}"
        if column.format
        else "is not a date as YYYY-MM-DD, and the column has no other format"
    )
    return Parsed(days.mask(is_gap).to_numpy(float)[rows], {reason: bad[rows]} if bad.any() else {})


def _iso(texts: pd.Series, timezone: str) -> pd.Series:
    day = r"\d{4}-\d\d-\d\d"
    local = texts.where(texts.str.fullmatch(f"{day}(?:{_CLOCK})?"))
    zoned = texts.where(texts.str.fullmatch(f"{day}{_CLOCK}{_ZONE}"))
    return _days(_moments(local, "ISO8601", "UTC")).fillna(
        _days(_moments(zoned, "ISO8601", timezone))
    )


def _counted(texts: pd.Series, kind: str) -> pd.Series:
    counts = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").astype(float)
    # A spreadsheet shows an empty cell as its day 0.
    is_plausible = (counts.abs() < _MOST_DAYS) & ((counts >= 1) | (kind != "spreadsheet"))
    return counts.where(is_plausible) + (pd.Timestamp(DAY_COUNTS[kind]) - _EPOCH).days


def _formatted(texts: pd.Series, form: str, timezone: str) -> pd.Series:
    clock = pd.Series(pd.Timedelta(0), index=texts.index)
    if not re.search("%[HI]", form):
        parts = texts.str.extract(f"^(.*?)({_CLOCK})?$")
        texts, times = parts[0], "1970-01-01" + parts[1].fillna(" 00:00")
        clock = _moments(times, "ISO8601", "UTC") - _EPOCH
    if re.fullmatch(f"(%[{''.join(_WIDTHS)}])+", form):
        # Stored as a number, 050103 loses its zero, and would be read as 50-10-3.
        width = sum(_WIDTHS[field] for field in form[1::2])
        texts = texts.str.replace(r"\.0+$", "", regex=True).str.zfill(width)
        texts = texts.where(texts.str.len() == width)
    # pandas reads the words now and today in any format.
    texts = texts.where(texts.str.contains(r"\d"))
    return _moments(texts, form, timezone if "%z" in form else "UTC") + clock


def _moments(texts: pd.Series, form: str, timezone: str) -> pd.Series:
    moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    return moments.dt.tz_convert(timezone).dt.tz_localize(None).dt.as_unit("us")


def _days(moments: pd.Series) -> pd.Series:
    return (moments - _EPOCH) / _DAY


def _in_century(moments: pd.Series, first_year: int) -> pd.Series:
    shifts = first_year + (moments.dt.year - first_year) % 100 - moments.dt.year
    moved = moments.copy()
    for shift in shifts.dropna().unique():
        moved[shifts == shift] = moments[shifts == shift] + pd.DateOffset(years=int(shift))
    return moved


def _ask_for_century(raw: RawTable, position: int, is_doubtful: np.ndarray) -> None:
    if is_doubtful.any():
        row = int(is_doubtful.argmax())
        raise DataError(
            "has a two-digit year that could be in either century.",
            raw.place(raw.lines[row], raw.header[position]),
            value=raw.cells[position][row].as_py(),
            advice="Give the column the first year that it can mean: years_from: 1920 reads "
            "the years as 1920 to 2019.",
        )
