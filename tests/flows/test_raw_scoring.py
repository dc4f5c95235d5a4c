"""`ssi score SOURCE=FILE…` and `ssi explain`, on a project of raw tables."""

import shutil

import numpy as np
import pandas as pd
import pytest

from flows.daily import daily
from flows.shared.runs import outcome
from tasks.commands.score_sources import SourceFile, new_records
from tasks.tables.choices import NO_CHOICES
from tests.clinic import Clinic
from tests.lender import Lender, cells, day

SETTINGS = """
name: raw
key: loan
decided: applied
imputation: {method: ssi, tau: 1}
prediction: {adverse: high}
response: {path: losses.csv, column: loss}
sources:
  form:
    path: form/{date}.csv
    columns: {applied: date, client: id, amount: {type: number, min: 0}}
  payments:
    path: payments/{date}.csv
    join: client
    time: paid
    columns: {paid: date, value: number}
    summaries:
      n_30d: {count: value, days: 30}
      mean_30d: {mean: value, days: 30}
  bureau:
    path: bureau/{date}.csv
    columns: {late: {type: number, codes: {-7: never late}}}
"""
NEW = {
    "form": f"loan,applied,client,amount\nN2,{day(1)},C001,3\nN1,{day(1)},C900,-1\n",
    "payments": f"client,paid,value\nC001,{day(0)},4\nC001,{day(1)},99\nC900,{day(-3)},2\n",
    "bureau": "loan,late\nN2,-7\n",
}


@pytest.fixture(scope="module")
def published(tmp_path_factory, prefect_client):
    random, n = np.random.default_rng(0), 150
    loans = pd.DataFrame({"loan": [f"L{number:03d}" for number in range(n)], "applied": day(-5)})
    loans = loans.assign(client=loans.loan.str.replace("L", "C"), amount=random.uniform(1, 5, n))
    late = np.where(np.arange(n) % 3 == 0, -7, random.uniform(1, 9, n))
    ages = np.where(np.arange(3 * n) % n == 0, 60, np.repeat([6, 20, 50], n))
    payments = pd.DataFrame({"client": [*loans.client] * 3, "paid": [day(-age) for age in ages]})
    lender = Lender(tmp_path_factory.mktemp("raw")).configure(SETTINGS)
    lender.write(f"form/{day(0)}.csv", loans)
    lender.write(f"payments/{day(0)}.csv", payments.assign(value=random.uniform(1, 5, 3 * n)))
    lender.write(f"bureau/{day(0)}.csv", loans.assign(late=late)[:120])
    lender.write(
        "losses.csv", loans.assign(loss=loans.amount + late / 4 + random.normal(0, 0.2, n))
    )
    assert outcome(daily, config=str(lender.folder), day=day(0)).status == "published"
    return lender


@pytest.fixture
def lender(published, tmp_path, monkeypatch):
    lender = Lender(shutil.copytree(published.folder, tmp_path / "raw"))
    monkeypatch.chdir(lender.folder)
    for source, text in NEW.items():
        lender.write(f"{source}.new.csv", text)
    return lender


def given(*sources):
    return [f"{source}={source}.new.csv" for source in sources]


def test_records_are_those_that_the_next_run_builds_before_and_after_it(lender):
    files = [SourceFile(source, lender.folder / f"{source}.new.csv") for source in NEW]

    def records():
        with new_records(lender.project, files, NO_CHOICES, day(1)) as new:
            return new.join.block(0, len(new.join))

    before = records()
    for source, text in NEW.items():
        lender.write(f"{source}/{day(1)}.csv", text)
    built = cells(lender.records(1)).loc[["N2", "N1"]]
    assert built.n_30d.tolist() == [3, 1]
    pd.testing.assert_frame_equal(cells(before), built)
    pd.testing.assert_frame_equal(cells(records()), built)


def test_raw_files_score_as_their_joined_record_and_leave_the_warehouse_alone(lender, command):
    stored = lender.project.warehouse_path.read_bytes()
    command("score", *given(*NEW), "-o", "raw.csv", "--reasons", "--date", day(1))
    assert lender.project.warehouse_path.read_bytes() == stored
    scores = pd.read_csv("raw.csv", index_col="loan")
    assert scores.warnings.fillna("").to_dict() == {
        "N2": "",
        "N1": "amount in form: is below the minimum of 0",
    }
    for source, text in NEW.items():
        lender.write(f"{source}/{day(1)}.csv", text)
    cells(lender.records(1)).loc[scores.index].to_csv("joined.csv")
    command("score", "joined.csv", "-o", "scores.csv", "--reasons")
    joined = pd.read_csv("scores.csv", index_col="loan")
    pd.testing.assert_frame_equal(scores.iloc[:, :-1], joined.iloc[:, :-1])


def test_source_that_is_neither_given_nor_stored_is_in_the_rows_warnings(lender, command):
    lender.write(f"bureau/{day(1)}.csv", NEW["bureau"])
    _, error = command("score", *given("form"), "-o", "raw.csv")
    old_client, new_client = pd.read_csv("raw.csv").warnings
    assert old_client.startswith("bureau: no file was given")
    assert "payments" not in old_client
    assert "payments, bureau: no file was given" in new_client
    assert f"do not use bureau/{day(1)}.csv" in error


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (["from=form.new.csv"], "'from' is not a source. Did you mean 'form'?"),
        (given("payments"), "Give a file for form or bureau too"),
        (["form.new.csv", "bureau.new.csv"], "as in SOURCE=FILE"),
    ],
)
def test_files_that_make_no_records_are_wrong_usage(lender, command, files, message):
    assert message in command("score", *files, "-o", "raw.csv", status=2)[1]


def test_released_project_scores_raw_files_with_its_warehouse_unchanged(released, command):
    (released.folder / "lab.csv").write_text("id,sugar,iron\nnew,1.5,0.2\n")
    stored, folder = released.project.warehouse_path.read_bytes(), released.folder
    for file, output in ((f"lab={folder}/lab.csv", "raw.csv"), (folder / "lab.csv", "joined.csv")):
        command("score", file, "-o", folder / output, "-c", folder, "--reasons")
    raw, joined = (pd.read_csv(folder / name).iloc[:, :-1] for name in ("raw.csv", "joined.csv"))
    pd.testing.assert_frame_equal(raw, joined)
    assert released.project.warehouse_path.read_bytes() == stored


def test_explain_shows_windows_and_what_does_not_apply(lender, command):
    found, _ = command("explain", "L001", "--json")
    window = {"source": "payments", "rows": 2, "first_day": str(day(-35)), "last_day": str(day(-6))}
    assert (found["summaries"]["mean_30d"], found["not_applicable"]) == (window, [])
    page, _ = command("explain", "L000")
    assert f"mean_30d  0 rows of payments  {day(-35)} to {day(-6)}" in page
    assert "late not applicable" in page
    assert "late      late_code is 'never late'" in page
    assert "mean_30d  rows_in_payments_30d is 'none'" in page


def test_applicant_is_told_the_reasons_and_nothing_of_anyone_else(lender, command):
    table = pd.read_parquet(f"output/{day(0)}/imputed.parquet").set_index("loan")
    key, before = table[120:].amount.idxmax(), Clinic(lender.folder).files()
    found, _ = command("explain", key, "--for-applicant", "--json")
    assert found["prediction"]["prediction"] == pytest.approx(table.prediction[key])
    assert [found["reasons"][0][part] for part in ("name", "value")] == [
        "amount",
        table.amount[key],
    ]
    assert all(reason["effect"] > 0 and reason["name"] != "late" for reason in found["reasons"])
    page, mistyped = (
        command("explain", key, "--for-applicant")[0],
        command("explain", "l001", "--for-applicant", status=1)[1],
    )
    assert [other for other in table.index if other in f"{found}{page}{mistyped}"] == [key]
    assert Clinic(lender.folder).files() == before


def test_file_that_was_corrected_since_the_last_run_is_warned_of(lender, command):
    lender.write(f"bureau/{day(0)}.csv", NEW["bureau"])
    _, error = command("score", *given("form"), "-o", "raw.csv")
    assert f"do not use bureau/{day(0)}.csv" in error
