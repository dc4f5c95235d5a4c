import datetime as dt
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tasks.commands.impute_file import impute_file
from tasks.common.errors import DataError, UsageError
from tasks.tables.choices import Choices

ROWS = 60
MODELLED = ["amount", "visits", "grade"]


@pytest.fixture
def table():
    draw = np.random.default_rng(0)
    size = draw.normal(size=ROWS)
    table = pd.DataFrame(
        {
            "id": [f"{n:04d}" for n in range(ROWS)],
            "amount": (2000 + 500 * size).round(2),
            "visits": pd.array(np.round(5 + size), dtype="Int64"),
            "grade": np.where(size > 0, "high", "None"),
            "joined": [dt.date(2025, 1, 1) + dt.timedelta(n) for n in range(ROWS)],
            "remark": [f"Called  on day {n}, " for n in range(ROWS)],
            "unknown": np.nan,
            "income": (10 + size).round(3),
        }
    )
    for offset, column in enumerate([*MODELLED, "joined", "remark", "income"]):
        table.loc[offset::7, column] = None
    return table


@pytest.fixture
def impute(tmp_path):
    """The summary, and the output as text."""

    def impute(text, **options):
        (tmp_path / "in.csv").write_text(text)
        summary = impute_file(tmp_path / "in.csv", tmp_path / "out.csv", **{"tau": "1", **options})
        return summary, pd.read_csv(summary.output, dtype=str, keep_default_na=False)

    return impute


@pytest.mark.parametrize("options", [{"tau": "1"}, {"tau": None}])
def test_gaps_are_filled_and_everything_else_is_untouched(impute, table, options):
    summary, out = impute(table.to_csv(index=False), response="income", **options)
    before = table.astype("str").fillna("")
    changed = out.ne(before)
    changed["amount"] = out["amount"].astype(float).ne(table["amount"])
    pd.testing.assert_frame_equal(changed, table.isna() & table.columns.isin(MODELLED))
    assert out["visits"].str.isdecimal().all()
    assert set(out["grade"]) == {"high", "None"}
    assert summary.filled_cells == table[MODELLED].isna().sum().sum()
    assert summary.passed_through == {
        "id": "identifiers",
        "joined": "dates",
        "remark": "free text",
        "unknown": "no values",
    }
    assert "column unknown: it has no value" in summary.warnings[0]


def test_european_export_gives_the_same_result(impute, table):
    clean = impute(table.to_csv(index=False))[1]
    exported = "Report\n\n" + table.to_csv(index=False, sep=";", decimal=",", na_rep="")
    pd.testing.assert_frame_equal(impute(exported)[1], clean)


def test_parquet_columns_keep_their_types(tmp_path, table):
    table = table.assign(
        id=np.arange(ROWS) + 2**60,
        grade=table["grade"].astype("category"),
        owner=pd.array([True, False, None] * (ROWS // 3)),
        seen=pd.Timestamp("2026-01-31 09:30"),
    )
    table.to_parquet(tmp_path / "in.parquet")
    impute_file(tmp_path / "in.parquet", tmp_path / "out.parquet", key="id", tau=1)
    out = pd.read_parquet(tmp_path / "out.parquet")
    for column in ("id", "joined", "seen"):
        assert out[column].tolist() == table[column].tolist()
    assert out[["grade", "owner"]].dtypes.tolist() == ["category", "boolean"]
    assert out["owner"].notna().all()


def test_row_with_no_value_keeps_its_place_when_nothing_names_the_rows(impute):
    out = impute("a,b\n1.5,2.5\n,\n\n3.5,4.5\n2.5,\n")[1].astype(float)
    assert out["a"].tolist()[::2] == [1.5, 3.5]
    assert out.shape == (4, 2)


def test_published_method_gives_the_figures_of_the_equations(impute):
    text = "a,b,c,y\n1,10,u,1.0\n2,,u,1.5\n3,30,,2.0\n4,,v,3.5\n5,20,v,3.0\n6,50,,5.0\n"
    out = impute(text, response="y")[1]
    assert out["b"][[1, 3]].astype(float).tolist() == pytest.approx([20.011906, 23.583103])
    assert "".join(out["c"]) == "uuuvvv"


def test_column_written_with_decimals_is_not_rounded(impute, table):
    out = impute(table.astype({"visits": float}).to_csv(index=False))[1]
    assert (out["visits"].astype(float) % 1 != 0).any()


def test_bad_cell_is_named_and_filled(impute, table):
    summary, out = impute(table.to_csv(index=False).replace(str(table["amount"][1]), "12k"))
    assert "line 3, column amount: '12k' is not a number" in summary.warnings[0]
    assert table["amount"].min() <= float(out["amount"][1]) <= table["amount"].max()


@pytest.mark.parametrize(
    ("edit", "options", "error", "said"),
    [
        (lambda text: text + "1,2\n", {}, DataError, "line 62: '1,2' has 2 cells"),
        (lambda text: text.replace(",high,", "k,high,", 6), {}, DataError, "6 of 240 cells"),
        (lambda text: text.partition("\n")[0], {}, DataError, "no rows"),
        (str, {"response": "incom"}, DataError, "Is it 'income'"),
        (str, {"response": "joined"}, DataError, "the response holds dates"),
        (str, {"tau": "-1"}, UsageError, "--tau"),
        (str, {"method": "knn"}, UsageError, "--method"),
    ],
)
def test_refusal_writes_nothing(impute, table, tmp_path, edit, options, error, said):
    table["visits"] = pd.array(np.arange(ROWS) * 3, dtype="Int64")
    with pytest.raises(error, match=said):
        impute(edit(table.to_csv(index=False)), **options)
    assert not (tmp_path / "out.csv").exists()


def test_choices_settle_what_the_file_leaves_open(tmp_path):
    text = "a;b;c\n1.200;-999;Тверь\n950;2;Тверь\n1.100;2;refused\n"
    (tmp_path / "in.csv").write_bytes(text.encode("cp1251"))
    choices = Choices(encoding="cp1251", decimal=",", missing=("-999", "refused"))
    impute_file(tmp_path / "in.csv", tmp_path / "out.csv", tau=1, choices=choices)
    out = pd.read_csv(tmp_path / "out.csv").to_dict("list")
    assert out == {"a": [1200, 950, 1100], "b": [2] * 3, "c": ["Тверь"] * 3}


def test_input_is_not_overwritten(tmp_path):
    (tmp_path / "f.csv").write_text("a,b\n1,\n")
    with pytest.raises(UsageError, match="is the input"):
        impute_file(tmp_path / "f.csv", tmp_path / "f.csv")


def test_no_orchestration_library_is_imported(pytestconfig):
    check = "import sys, tasks.commands.impute_file, tasks.commands.init; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", check], cwd=pytestconfig.rootpath)
    assert not {b"prefect", b"mlflow", b"great_expectations"} & set(loaded.split())
