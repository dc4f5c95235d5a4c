import datetime as dt
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tasks.common.errors import DataError

X = {"x": "number"}


@pytest.fixture
def workbook(tmp_path):
    def workbook(edit=lambda sheet: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        edit(sheet)
        book.save(tmp_path / "f.xlsx")
        return tmp_path / "f.xlsx"

    return workbook


def test_table_is_found_on_a_later_sheet_between_title_and_total(read, workbook):
    rows = [["Cards"], [], [None, "ID", "x"], [None, 1234.0, 1.234], [None, "007", "12k"]]
    path = workbook(about=[["Read", "me"]], data=[*rows, [None, "Total", "=SUM(C4:C5)"]])
    typed = read(path, X, decimal=",")
    assert typed.rows["id"].tolist() == ["1234", "007"]
    assert typed.rows["x"][0] == 1.234
    assert typed.faults["line"].tolist() == [5]


def test_two_sheets_with_the_columns_need_a_choice(read, workbook):
    path = workbook(may=[["id", "x"], [1, 5]], june=[["id", "x"], [1, 6]])
    with pytest.raises(DataError, match="'may' and 'june' both have the columns"):
        read(path, X)
    assert read(path, X, options={"sheet": "June"}).rows["x"].tolist() == [6]
    with pytest.raises(DataError, match="no sheet 'july'"):
        read(path, X, options={"sheet": "july"})


def test_stored_numbers_and_written_ones_share_a_column(read, workbook):
    rows = [["id", "x"], [1, 1.234], [2, "2,5"], [3, "1.234"], [4, 0.5]]
    assert read(workbook(data=rows), X).rows["x"].tolist() == [1.234, 2.5, 1234, 0.5]


def test_formula_without_a_result_an_error_and_a_date_are_faults(read, workbook):
    rows = [["id", "x"], [1, 5], [2, "=B2*2"], [3, "#DIV/0!"], [4, dt.date(2026, 1, 2)]]
    faults = read(workbook(data=rows), X).faults
    assert faults["value"].tolist() == ["#UNCALCULATED!", "#DIV/0!", "2026-01-02"]


def test_sheet_is_read_as_it_is_shown(read, workbook):
    def edit(sheet):
        sheet["A2"].number_format = "000"
        sheet.merge_cells("B2:B3")

    path = workbook(edit, data=[["id", "c"], [7, "north"], [8], [9]])
    rows = read(path, {"c": "category"}).rows
    assert rows.fillna("").to_numpy().tolist() == [["007", "north"], ["8", "north"], ["9", ""]]


def test_parquet_types_lose_nothing(read, tmp_path):
    columns = {
        "id": [12345678901.0, 2.0, 1e17],
        "x": [1.234, np.inf, 1.0],
        "exact": [Decimal("1.250"), None, None],
        "single": pa.array([0.1, None, 0], pa.float32()),
        "c": pa.array(["a", None, "a"]).dictionary_encode(),
        "flag": [True, False, None],
        "nested": [[1], [], None],
    }
    pq.write_table(pa.table(columns), tmp_path / "f.parquet")
    rules = {**X, "exact": "number", "single": "number", "c": "category", "flag": "category"}
    typed = read(tmp_path / "f.parquet", rules, decimal=",")
    assert typed.rows.iloc[0].tolist() == ["12345678901", 1.234, 1.25, 0.1, "a", "true"]
    assert typed.faults[["line", "column"]].to_numpy().tolist() == [[2, "x"], [3, "id"]]


def test_key_saved_as_the_index_of_a_parquet_file_is_a_column(read, tmp_path):
    pd.DataFrame({"x": [5]}, pd.Index(["007"], name="id")).to_parquet(tmp_path / "f.parquet")
    assert read(tmp_path / "f.parquet", X).rows.to_numpy().tolist() == [["007", 5]]


def test_json_fields_may_be_absent_reordered_or_respelled(read):
    text = '{"id": 12345678901234567890}\n\n{"x": 1.234, "id": "007"}\n{"ID": 3.0, "X": "2"}\n'
    rows = read(text, X, name="f.jsonl").rows
    assert rows["id"].tolist() == ["12345678901234567890", "007", "3"]
    np.testing.assert_equal(rows["x"].to_numpy(), [np.nan, 1.234, 2])


@pytest.mark.parametrize(
    "line",
    ['{"id": 3, "x": ', "[3]", '{"id": 3, "x": 1, "x": 2}', "[" * 5000, r'{"id": "\ud800"}'],
    ids=["cut short", "no object", "field twice", "deep", "half a character"],
)
def test_bad_json_line_is_quarantined(read, line):
    typed = read('{"id": 1, "x": 1}\n{"id": 2, "x": 2}\n' + line, X, name="f.jsonl")
    assert typed.rows["x"].tolist() == [1, 2]
    assert typed.faults["line"].tolist() == [3]
    assert typed.faults["key"].isna().all()


def test_json_array_is_refused_with_the_form_to_use(read):
    with pytest.raises(DataError, match="one whole object on each line"):
        read('[{"id": 1, "x": 1}]', X, name="f.json")
