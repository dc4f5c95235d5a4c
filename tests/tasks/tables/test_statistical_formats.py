"""The two files in sas/ were written with the ReadStat C library, as pyreadstat cannot."""

import datetime as dt
import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tasks.common.errors import DataError
from tasks.config import ReadOptions
from tasks.tables import limits, read_file
from tasks.tables.files import parts_of

PEOPLE = pd.DataFrame(
    {
        "ID": [73557.0, 73558.0, 73559.0],
        "X": [0.0, 1.234, np.nan],
        "TOWN": ["Rome", "", "Oslo"],
        "SINCE": [dt.date(2026, 1, 31)] * 3,
    }
)
WRITERS = {
    "xpt": pyreadstat.write_xport,
    "v5.xpt": lambda *given: pyreadstat.write_xport(*given, file_format_version=5),
    "dta": pyreadstat.write_dta,
    "old.dta": lambda *given: pyreadstat.write_dta(*given, version=10),
    "sav": pyreadstat.write_sav,
    "zsav": lambda *given: pyreadstat.write_sav(*given, compress=True),
    "por": pyreadstat.write_por,
}


def columns(path, **options):
    raw = read_file(path, ReadOptions(**options), name="f")
    cells = {name: raw.cells[at].to_pylist() for at, name in enumerate(raw.header)}
    return cells, raw


@pytest.mark.parametrize("suffix", WRITERS)
def test_values_keep_their_zeros_gaps_and_dates(tmp_path, suffix):
    WRITERS[suffix](PEOPLE, tmp_path / f"f.{suffix}")
    cells, raw = columns(tmp_path / f"f.{suffix}")
    assert cells == {
        "ID": ["73557", "73558", "73559"],
        "X": ["0", "1.234", ""],
        "TOWN": ["Rome", "", "Oslo"],
        "SINCE": ["2026-01-31"] * 3,
    }
    assert (raw.form.stored, raw.notes) == (["number", "number", "text", "date"], ())


@pytest.mark.parametrize("suffix", ["xpt", "dta", "sav", "por"])
def test_file_that_is_cut_short_or_too_large_is_refused(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"f.{suffix}"
    WRITERS[suffix](pd.concat([PEOPLE] * 50), path)
    with monkeypatch.context() as patch, pytest.raises(DataError, match="more rows than the limit"):
        patch.setattr(limits, "AT_ONCE", replace(limits.AT_ONCE, rows=100))
        columns(path)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(DataError, match="damaged"):
        columns(path)


def test_spss_labels_make_categories_and_declared_codes_are_gaps(tmp_path):
    frame = pd.DataFrame({"job": [1, 2, 9, 1], "mood": [1, 3, 4, 5], "age": [30, 998, 41, 999]})
    labels = {"job": {1: "clerk", 2: "nurse", 9: "Refused"}, "mood": {1: "low", 5: "Don't know"}}
    missing = {"job": [9], "age": [{"lo": 990, "hi": 999}]}
    path = tmp_path / "f.sav"
    pyreadstat.write_sav(frame, path, variable_value_labels=labels, missing_ranges=missing)
    cells, raw = columns(path)
    assert cells == {
        "job": ["clerk", "nurse", "", "clerk"],
        "mood": ["1", "3", "4", "5"],
        "age": ["30", "", "41", ""],
    }
    assert raw.form.stored == ["category", "number", "number"]
    (note,) = raw.notes
    assert "column mood: 5 is labelled 'Don't know', but" in note
    assert columns(path, value_labels=False)[0]["job"] == ["1", "2", "", "1"]


def test_stata_has_lettered_gaps_single_floats_and_periods(tmp_path):
    path = tmp_path / "f.dta"
    pyreadstat.write_dta(pd.DataFrame({"x": [2, "a"]}), path, missing_user_values={"x": ["a"]})
    assert columns(path)[0] == {"x": ["2", ""]}
    frame = pd.DataFrame({"x": np.float32([0.1]), "c": pd.Categorical(["Köln"])})
    frame["when"] = pd.Timestamp("2026-04-01")
    frame.to_stata(path, write_index=False, convert_dates={"when": "tq"})
    cells, raw = columns(path)
    assert cells == {"x": ["0.1"], "c": ["Köln"], "when": ["2026q2"]}
    assert raw.form.stored == ["number", "category", "period"]


def test_sas_table_takes_its_labels_from_the_catalog_beside_it(tmp_path):
    def unpack(suffix):
        packed = Path(__file__).parent / "sas" / f"people.{suffix}.gz"
        (tmp_path / f"people.{suffix}").write_bytes(gzip.decompress(packed.read_bytes()))
        return tmp_path / f"people.{suffix}"

    table = unpack("sas7bdat")
    assert columns(table)[0] == {
        "id": ["1", "2", "3"],
        "job": ["1", "2", "1"],
        "x": ["0", "1.234", ""],
        "since": ["1961-01-01"] * 3,
    }
    catalog = unpack("sas7bcat")
    assert columns(table)[0]["job"] == ["clerk", "nurse", "clerk"]
    assert parts_of(table) == [catalog, table]


def test_transport_file_in_a_legacy_encoding_is_read_and_said(tmp_path):
    path = tmp_path / "f.xpt"
    pyreadstat.write_xport(PEOPLE, path)
    path.write_bytes(path.read_bytes().replace(b"Rome", "Köln".encode("cp1252")))
    cells, raw = columns(path)
    assert cells["TOWN"][0] == "Köln"
    assert "was read as Windows-1252" in raw.notes[0]
    assert columns(path, encoding="cp1251")[0]["TOWN"][0] == "Kцln"


@pytest.mark.parametrize("suffix", ["xpt", "dta", "old.dta", "sav"])
@pytest.mark.parametrize(
    ("encoding", "town"),
    [("latin-1", "Köln"), ("mac_roman", "Köln"), ("euc_jp", "東京"), ("utf_8", "Ørn")],
)
def test_encoding_has_any_of_pythons_names(tmp_path, suffix, encoding, town):
    WRITERS[suffix](PEOPLE, path := tmp_path / f"f.{suffix}")
    path.write_bytes(path.read_bytes().replace(b"Rome", town.encode(encoding)))
    cells, raw = columns(path, encoding=encoding)
    assert (cells["TOWN"], raw.notes) == ([town, "", "Oslo"], ())


def test_declared_encoding_holds_for_names_and_labels_and_must_fit(tmp_path):
    frame = pd.DataFrame({"Größe": pd.Categorical(["Köln"])})
    frame.to_stata(path := tmp_path / "f.dta", write_index=False, version=118)
    assert columns(path, encoding="u8")[0] == {"Größe": ["Köln"]}
    with pytest.raises(DataError, match="cannot be read as ascii"):
        columns(path, encoding="ascii")


@pytest.mark.parametrize(
    ("suffix", "display", "count", "shown"),
    [
        ("dta", "%td", 366, "1961-01-01"),
        ("dta", "%tc", 86_400_250, "1960-01-02 00:00:00.250000"),
        ("xpt", "DATE9.", -1, "1959-12-31"),
        ("xpt", "E8601DA10.", 366, "1961-01-01"),
        ("xpt", "DATETIME20.", 86_401.5, "1960-01-02 00:00:01.500000"),
        ("sav", "ADATE10", 86_400, "1582-10-15"),
    ],
)
def test_date_out_of_range_is_a_bad_cell(read, tmp_path, suffix, display, count, shown):
    frame = pd.DataFrame({"id": [1, 2, 3], "since": [count, 1e15, np.nan]})
    WRITERS[suffix](frame, path := tmp_path / f"f.{suffix}", variable_format={"since": display})
    assert columns(path)[0]["since"] == [shown, "1000000000000000", ""]
    typed = read(path, {"since": "date"})
    assert typed.rows["since"].notna().tolist() == [True, False, False]
    assert typed.faults["key"].tolist() == ["2"]


@pytest.mark.parametrize("suffix", ["xpt", "sav"])
def test_timestamps_and_times_of_day_keep_their_values(tmp_path, suffix):
    frame = pd.DataFrame({"a": [dt.datetime(2026, 1, 31, 3, 4, 5)], "b": [dt.time(3, 4)]})
    WRITERS[suffix](frame, path := tmp_path / f"f.{suffix}")
    assert columns(path)[0] == {"a": ["2026-01-31 03:04:05.000000"], "b": ["03:04:00.000000"]}


def test_transport_file_of_two_tables_is_refused(tmp_path):
    path = tmp_path / "f.xpt"
    pyreadstat.write_xport(PEOPLE, path)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(DataError, match="holds 2 tables"):
        columns(path)
