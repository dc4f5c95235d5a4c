import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tasks.common.errors import DataError
from tasks.config import Column
from tasks.tables.parsing.dates import parse_dates
from tasks.tables.raw import RawTable, by_position


def parsed(text, **rules):
    raw = RawTable("a.csv", ("on",), by_position([pa.array([text])]), np.array([2]))
    column = Column(type="date", **rules)
    return parse_dates(raw, 0, column, missing=column.missing, timezone="Europe/Prague")


@pytest.mark.parametrize(
    ("text", "rules", "moment"),
    [
        ("2026-01-31", {}, "2026-01-31"),
        ("1600-01-31 06:00", {}, "1600-01-31 06:00"),
        ("2026-01-31T23:30:00Z", {}, "2026-02-01 00:30"),
        ("31.1.2026 6:00", {"format": "%d.%m.%Y"}, "2026-01-31 06:00"),
        ("2026-01-02", {"format": "%d.%m.%Y"}, "2026-01-02"),
        ("931107 00:00:00", {"format": "%y%m%d"}, "1993-11-07"),
        ("50103", {"format": "%y%m%d"}, "2005-01-03"),
        ("450204", {"format": "%y%m%d", "years_from": 1920}, "1945-02-04"),
        ("190204", {"format": "%y%m%d", "years_from": 1920}, "2019-02-04"),
        ("46053.25", {"format": "spreadsheet"}, "2026-01-31 06:00"),
        ("-1", {"format": "sas"}, "1959-12-31"),
    ],
)
def test_date_is_read_as_its_format_says(text, rules, moment):
    days = (pd.Timestamp(moment) - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1).as_unit("s")
    assert parsed(text, **rules).values[0] == pytest.approx(days, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("01/02/2026", None),
        ("2026-02-30", None),
        ("2026", None),
        ("today", "%d.%m.%Y"),
        ("706213", "%y%m%d"),
        ("2026131", "%Y%m%d"),
        ("2026-01-31", "%Y-%d-%m"),
        ("930705", "spreadsheet"),
        ("0", "spreadsheet"),
    ],
)
def test_anything_else_is_a_bad_cell(text, form):
    found = parsed(text, format=form)
    assert np.isnan(found.values[0])
    assert [rows.tolist() for rows in found.bad.values()] == [[True]]


@pytest.mark.parametrize("text", ["", "?", "9999-12-31 00:00:00"])
def test_gap_is_no_fault(text):
    found = parsed(text, missing="9999-12-31")
    assert (np.isnan(found.values[0]), found.bad) == (True, {})


def test_year_that_could_be_in_either_century_is_asked_about():
    with pytest.raises(DataError, match=r"(?s)line 2, column on: '450204'.*years_from"):
        parsed("450204", format="%y%m%d")
