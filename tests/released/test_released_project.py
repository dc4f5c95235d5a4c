"""A project that release 0.1.0 made opens whole, and gives the answers that it gave then."""

import duckdb
import pandas as pd
import pytest

from ssi_pipeline import Project
from tasks.warehouse import migrations
from tests.clinic import day
from tests.released.answers import answers_of, assert_holds, fields

ANSWERS = answers_of("0.1.0")


@pytest.fixture
def ssi(command, released, monkeypatch):
    monkeypatch.chdir(released.folder)
    return lambda *arguments: command(*arguments, "--json")[0]


def test_status_and_explain_answer_as_they_did_and_write_nothing(ssi, released):
    before, status = released.files(), ssi("status")
    assert "release" in status["days"][0]["reason"]
    upgraded = {"status": "stale", "reason": status["days"][0]["reason"]}
    first, second, third = ANSWERS["status"]["days"]
    assert_holds(status["days"][:3], [first | upgraded, second | upgraded, third])
    assert status["champion"] == status["champion"] | ANSWERS["status"]["champion"]
    for then in ANSWERS["explain"]:
        assert_holds(ssi("explain", then["key"]), then)
    assert ANSWERS["explain"][-1]["quarantined"]
    assert released.files() == before


def test_pinned_champion_scores_as_it_did(ssi):
    done = ssi("score", "new.csv", "-o", "now.csv")
    assert_holds(done, {name: ANSWERS["score"][name] for name in ("rows", "model_version")})
    assert fields(done) >= fields(ANSWERS["score"])
    then = pd.read_csv("scores.csv")
    pd.testing.assert_frame_equal(pd.read_csv("now.csv").iloc[:, : then.shape[1]], then, rtol=1e-6)


def test_next_day_keeps_the_archived_rows_the_quarantine_and_the_pin(ssi, released):
    now, then = ssi("run", "--date", day(3)), ANSWERS["run"]
    same = ("status", "rows", "missing_rate", "tau", "quarantined", "model_version", "champion")
    assert_holds(now, {name: then[name] for name in same})
    assert fields(now) >= fields(then)
    # The paper's method keeps its numbers. The default predictor may improve.
    kept = ("imputation_error", "linear_prediction_error", "mean_prediction_error")
    assert_holds(now["metrics"], {name: then["metrics"][name] for name in kept})
    table = pd.read_parquet("imputed.parquet")
    assert list(released.table(3))[: table.shape[1]] == list(table)
    filled = table.drop(columns="prediction")
    pd.testing.assert_frame_equal(released.table(3)[list(filled)], filled, rtol=1e-6)

    with duckdb.connect(released.project.warehouse_path) as warehouse:
        assert migrations.format_of(warehouse) == len(migrations.scripts())
        assert warehouse.execute("SELECT count(*) FROM contents").fetchall() == [(12,)]
    assert_holds(ssi("explain", "0001", "--date", day(2)), ANSWERS["explain"][0])


def test_run_agrees_with_status_that_an_upgraded_day_is_stale(ssi):
    [again] = ssi("backfill", "--start", day(2), "--end", day(2))
    assert again["status"] == "published"
    assert fields(again) >= fields(ANSWERS["backfill"])
    assert [state["status"] for state in ssi("status")["days"][:2]] == ["stale", "published"]
    assert ssi("run", "--date", day(2))["status"] == "unchanged"


def test_other_commands_keep_their_fields(ssi, released):
    assert ssi("pin", 1) == ANSWERS["pin"]
    assert fields(ssi("compare", "--date", day(1))) >= fields(ANSWERS["compare"])
    assert fields(ssi("impute", "new.csv", "-o", "a.csv", "--key", "id")) >= fields(
        ANSWERS["impute"]
    )
    released.config_path.unlink()
    drafted = ssi("init", "lab", "cost", "--key", "id", "--response", "cost")
    assert fields(drafted) >= fields(ANSWERS["init"])


def test_pinned_champion_makes_a_scoring_day(ssi, released):
    released.configure("refit", "manual")
    champion, ran = released.champion, ssi("run", "--date", day(3))
    assert (ran["refitted"], ran["model_version"]) == (False, champion)
    assert ran["metrics"]["live_rows"] > 10 and ran["metrics"]["live_error"] > 0
    records = Project(released.folder).records(day(3))
    scores = Project(released.folder).score(records)
    assert list(released.table(3).prediction) == pytest.approx(list(scores.prediction))
