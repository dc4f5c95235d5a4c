"""The dates and times of SAS, Stata and SPSS: counts that a column's display format explains.

pyreadstat can convert them, but it refuses a whole file over one that is out of range.
"""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.tables.formats.to_text import text_of

_DAY_SECONDS = 86_400
# For each kind of file: the day that it counts from, and the seconds that a count of one stands
# for in a date and in a timestamp.
_SAS, _SPSS = ("1960-01-01", _DAY_SECONDS, 1), ("1582-10-14", 1, 1)
_COUNTING = {
    "xpt": _SAS,
    "sas7bdat": _SAS,
    "dta": ("1960-01-01", _DAY_SECONDS, 0.001),
    "sav": _SPSS,
    "por": _SPSS,
}
_DISPLAY_FORMATS = {
    "date": r"%-?t?d.*|[AEJS]?DATE|WEEKDAT[EX]|(MMDDYY|DDMMYY|YYMMDD)[BCDNPS]?|(IS|E|B)8601DA"
    r"|(MONYY|YYQ|YYMM|YYMON|MMYY|WORDDAT|JULIAN|MOYR|QYR|WKYR).*",
    "timestamp": r"%-?t[cC].*|DATETIME|DTDATE|(DATE|MDY)AMPM|YMDHMS|(IS|E|B)8601DT|B8601DN",
    "time": r"D?TIME|HHMM|TOD|TIMEAMPM|(IS|E|B)8601TM",
}
_STATA_PERIODS = {"w": 52, "m": 12, "q": 4, "h": 2}
_FIRST, _END = np.array(["0001-01-01", "10000-01-01"], "datetime64[s]").astype(np.int64)


def as_dates(counts: pd.Series, display_format: str, kind: str) -> tuple[pa.Array, str] | None:
    """The cells as text and their type for `Hints.stored`, or None if the format is not a date's.

    A count outside the years 1 to 9999 stays a number, and so becomes a bad cell.
    """
    if period := re.match("%-?t([wmqh])", display_format):
        names = counts.map(lambda count: _period(count, period[1]), na_action="ignore")
        return pa.array(names, pa.string(), from_pandas=True), "period"
    for stored, pattern in _DISPLAY_FORMATS.items():
        if re.fullmatch(rf"({pattern})\d*\.?\d*", display_format):
            texts = _texts(counts.to_numpy(float), stored, kind)
            return texts, "text" if stored == "time" else stored
    return None


def _texts(counts: np.ndarray, stored: str, kind: str) -> pa.Array:
    first_day, date_seconds, timestamp_seconds = _COUNTING[kind]
    unit = date_seconds if stored == "date" else timestamp_seconds
    origin = np.datetime64(first_day, "s").astype(np.int64)
    is_valid = (counts >= (_FIRST - origin) / unit) & (counts < (_END - origin) / unit)
    # A float cannot hold the microseconds of a whole count, so its fraction is taken apart.
    whole, fraction = np.divmod(np.where(is_valid, counts, 0), 1)
    ticks = round(unit * 10**6)
    micros = origin * 10**6 + whole.astype(np.int64) * ticks + np.rint(fraction * ticks).astype(int)
    moments = pa.array(micros, pa.timestamp("us"), mask=~is_valid)
    target = {"date": pa.date32(), "time": pa.time64("us")}.get(stored, moments.type)
    is_bad = ~is_valid & ~np.isnan(counts)
    numbers = pa.array(map(text_of, counts[is_bad].tolist()), pa.string())
    return pc.replace_with_mask(moments.cast(target).cast(pa.string()), is_bad, numbers)


def _period(count: float, unit: str) -> str:
    """As Stata shows it, such as 2026q1."""
    years, within = divmod(int(count), _STATA_PERIODS[unit])
    return f"{1960 + years}{unit}{within + 1}"
