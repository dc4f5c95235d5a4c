import csv

import openpyxl
import pandas as pd
import pytest

from tasks.common.errors import PipelineError, UsageError
from tasks.config import ReadOptions
from tasks.tables import read_file
from tasks.tables.writing import write_table

RISKY = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "\t=1", "#N/A"]


@pytest.mark.parametrize("dtype", ["str", "category", object])
def test_csv_holds_no_cell_that_a_spreadsheet_would_run(tmp_path, dtype):
    table = pd.DataFrame({"=name": pd.Series([*RISKY, "a\r=1", "-5"], dtype=dtype), "x": -1.5})
    write_table(table, tmp_path / "f.csv")
    with (tmp_path / "f.csv").open(newline="") as file:
        texts, numbers = zip(*csv.reader(file), strict=True)
    assert texts == ("'=name", *(f"'{text}" for text in RISKY[:5]), "#N/A", "a\r=1", "-5")
    assert set(numbers[1:]) == {"-1.5"}


def test_workbook_stores_text_as_text_and_numbers_as_numbers(tmp_path):
    texts = [*RISKY, "007", "bell\a _x0041_"]
    write_table(pd.DataFrame({"=name": texts, "x": 1.5}), tmp_path / "f.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "f.xlsx").active
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert {cell.value for cell in sheet["B"][1:]} == {1.5}
    assert read_file(tmp_path / "f.xlsx", ReadOptions(), name="f").cells[0].to_pylist() == texts


def test_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    path = tmp_path / "f.xlsx"
    path.write_text("earlier")
    with pytest.raises(UsageError, match="32,767 characters"):
        write_table(pd.DataFrame({"x": ["a" * 40_000]}), path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "earlier"


def test_unknown_suffix_and_unusable_folder_get_a_message(tmp_path):
    table = pd.DataFrame({"x": [1]})
    with pytest.raises(UsageError, match=r"end the name in \.csv"):
        write_table(table, tmp_path / "f.xls")
    (tmp_path / "taken").touch()
    with pytest.raises(PipelineError, match="cannot be written"):
        write_table(table, tmp_path / "taken" / "f.csv")
