"""A project that release 0.2.0 made opens whole, and gives the answers that it gave then.

Its first day is good, its second is held back, and the client C0011 was erased from both.
"""

from pathlib import Path

import pandas as pd
import pytest

from tests.bank import Bank
from tests.clinic import day
from tests.released.answers import answers_of, assert_holds, fields, unpack, without
from tests.traces import traces

ANSWERS = answers_of("0.2.0")
ERASED = ("C0011", "A0011", "L0011", "L0331")


@pytest.fixture
def bank(tmp_path):
    return Bank(unpack("0.2.0", tmp_path / "bank"))


@pytest.fixture
def ssi(command, bank, monkeypatch):
    monkeypatch.chdir(bank.folder)
    return lambda *arguments: command(*arguments, "--json")[0]


def left_in(bank, values):
    return traces(values, bank.project.state, bank.project.output)


def draws_of(number):
    return pd.read_parquet(f"output/{day(number)}/draws.parquet")


def test_status_and_explain_answer_as_they_did_and_write_nothing(ssi, bank):
    before, status = bank.files(), ssi("status")
    days = [without(state, "status", "reason") for state in ANSWERS["status"]["days"]]
    assert_holds(status | {"days": status["days"][:3]}, ANSWERS["status"] | {"days": days})
    assert [state["status"] for state in status["days"][:3]] == ["stale", "stale", "missed"]
    for then in ANSWERS["explain"]:
        assert_holds(ssi("explain", then["key"]), then)
    assert_holds(ssi("explain", "L0001", "--for-applicant"), ANSWERS["applicant"])
    assert bank.files() == before


@pytest.mark.parametrize(
    ("answer", "arguments"),
    [("score", ["new.csv", "--reasons"]), ("score_raw", ["form=form.new.csv", "--date", day(3)])],
)
def test_champion_scores_as_it_did(ssi, answer, arguments):
    then, now = ANSWERS[answer], ssi("score", *arguments, "-o", "now.csv")
    scores, today = pd.read_csv(then["output"]), pd.read_csv("now.csv")
    if answer == "score_raw":  # It used the held-back day's bureau file in silence.
        assert today.warnings.str.startswith(f"bureau/{day(2)}.csv").all()
        assert now["warnings"].pop().endswith(f"{len(today)} rows.")
        then, scores = then | {"rows_with_warnings": len(today)}, scores.drop(columns="warnings")
    assert_holds(now, without(then, "output", "warnings"))
    assert len(now["warnings"]) <= len(then["warnings"])
    pd.testing.assert_frame_equal(today[list(scores)], scores, rtol=1e-6)


def test_held_back_day_is_promoted_and_the_next_is_as_it_was_without_the_erased(ssi, bank):
    assert ssi("promote", 2) == ANSWERS["promote"]
    assert ssi("status")["days"][1]["verdict"] == "accepted"

    now, then = ssi("run", "--date", day(3)), ANSWERS["run"]
    moved = ("metrics", "warnings", "champion", "imputed", "report", "mlflow_run_id")
    assert_holds(now, without(then, *moved))
    # A new fit of the adaptive imputer is near that release's, and not the very same.
    for name, figure in then["metrics"].items():
        assert now["metrics"][name] == (figure and pytest.approx(figure, rel=0.08)), name
    assert fields(now) >= fields(then)
    table = pd.read_parquet("imputed.parquet")
    again = bank.table(3).iloc[:, : table.shape[1]]
    assert again.dtypes.equals(table.dtypes)
    for name, cells in table.items():
        is_fitted = table.get(f"{name}_imputed", pd.Series(name.startswith("prob"), table.index))
        pd.testing.assert_series_equal(again[name][~is_fitted], cells[~is_fitted], rtol=1e-6)
        if cells.dtype.kind in "fi":
            assert (again[name] - cells).std() <= 0.05 * cells.std(), name
    assert draws_of(3).groupby(".imp").size().to_dict() == dict.fromkeys(range(3), len(table))
    assert draws_of(3).dtypes.astype(str).equals(draws_of(1).dtypes.astype(str))
    assert "L0011" in bank.file("form", 1).read_text("utf-8")
    assert left_in(bank, ERASED) == {}


def test_second_erasure_cleans_the_stored_days_and_leaves_the_others_rows(ssi, bank):
    loans = ["L0012", "L0332"]
    person, draws = ("C0012", "A0012", *loans), draws_of(2)
    held = {path.name for path in left_in(bank, person)}
    assert held >= {"warehouse.duckdb", "imputed.parquet", "draws.parquet", "origins.parquet"}

    done = ssi("erase", "--by", "client", "C0012")
    assert (done["records"], done["withdrawn"]) == (loans, {})
    assert fields(done) >= fields(ANSWERS["erase"])
    assert left_in(bank, (*person, *ERASED)) == {}
    assert draws_of(2).loan.tolist() == draws.loan[~draws.loan.isin(loans)].tolist()
    assert ssi("status")["warnings"] == []
    assert ssi("score", "new.csv", "-o", "now.csv")["model_version"] == 1
    now, then = (pd.read_csv(name).probability_yes for name in ("now.csv", "scores.csv"))
    assert (now - then).abs().max() < 0.05


def test_impute_keeps_its_answer(ssi):
    now = ssi("impute", "new.csv", "-o", "filled.csv", "--key", "loan", "--draws", 2)
    assert_holds(now, without(ANSWERS["impute"], "passed_through"))
    assert list(now["passed_through"]) == ["loan"]
    assert Path(now["draws_output"]).exists()


def test_champion_makes_a_scoring_day_and_is_measured(ssi, bank):
    bank.configure("refit", "manual")
    ssi("promote", 2, "--by", "Model risk")
    bank.configure("sources.form.required", False)
    ran = ssi("run", "--date", day(31))
    assert (ran["refitted"], ran["model_version"]) == (False, 2)
    assert ran["metrics"]["live_rows"] > 10 and ran["metrics"]["live_auc"] > 0.5
    assert left_in(bank, ERASED) == {}
