"""Days on which no fit is due, the sign-off, and the live figures of the model in use."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from flows.daily import daily
from flows.shared.runs import outcome
from ssi_pipeline import Project
from tasks.history.day import Day
from tasks.live.plan import plan_for
from tasks.tracking import Registry
from tests.clinic import day, patients
from tests.tasks.report.pages import words

pytestmark = pytest.mark.filterwarnings("ignore::ssi.DataWarning")


@pytest.fixture(scope="module")
def scored(first_day, tmp_path_factory):
    """The first day fitted, and two scoring days. Tests must not change it."""
    clinic = first_day.copy(tmp_path_factory.mktemp("scored") / "clinic")
    clinic.configure("refit", "manual")
    clinic.configure("promotion", "manual")
    assert [clinic.run(number).status for number in (1, 2, 3)] == ["unchanged", *["published"] * 2]
    return clinic


@pytest.fixture
def running(scored, tmp_path, monkeypatch):
    clinic = scored.copy(tmp_path / "clinic")
    monkeypatch.chdir(clinic.folder)
    return clinic


def summary_of(clinic, number):
    return Day(clinic.project, day(number)).entry().summary


def file(clinic, number, name):
    return clinic.project.published_folder(day(number)) / name


def page(clinic, number):
    return file(clinic, number, "report.html").read_text("utf-8")


def refit(clinic, number):
    return outcome(daily, config=str(clinic.config_path), day=day(number), refit=True)


def deliver_newcomers(clinic, number, count, change=lambda rows: rows):
    rows = patients(count, seed=number).assign(id=lambda rows: f"{number}-" + rows.id)
    rows = change(rows)
    clinic.deliver("lab", number, rows[["id", "sugar", "iron"]])
    clinic.deliver("ward", number, rows.loc[rows.in_ward, ["id", "nights", "unit"]])
    clinic.deliver("survey", number, rows.loc[rows.in_survey, ["id", "mood"]])
    clinic.deliver("cost", number, rows.loc[rows.in_cost, ["id", "cost"]])


def test_scoring_day_writes_the_same_table_with_the_champion_and_stores_no_model(scored):
    summary, table, project = summary_of(scored, 3), scored.table(3), Project(scored.folder)
    assert (summary.refitted, summary.model_version, summary.verdict) == (False, 1, "good")
    assert (summary.promoted, summary.warnings) == (False, ())
    pd.testing.assert_series_equal(table.dtypes, scored.table(1).dtypes)
    records = project.records(day(3))
    assert table.drop(columns="cost").notna().all(axis=None)
    pd.testing.assert_frame_equal(table[list(records)].mask(records.isna()), records)
    np.testing.assert_allclose(table.prediction, project.score(records).prediction)

    tracker = scored.tracker
    assert [version.number for version in Registry(tracker).versions()] == [1]
    stored = set(tracker.names_in(summary.mlflow_run_id))
    assert {"imputed.parquet", "live.parquet", "report.html", "validation.json"} < stored
    assert not stored & {"model", "imputer", "evaluation_model"}
    assert scored.run(3).status == "unchanged"


def test_live_figures_are_of_the_responses_that_the_models_day_lacked(scored):
    project, summary = Project(scored.folder), summary_of(scored, 3)
    known = project.records(day(1)).dropna(subset="cost").id
    new = project.records(day(3)).dropna(subset="cost").query("id not in @known")
    scores = project.score(new)
    live = pd.read_parquet(file(scored, 3, "live.parquet"))
    assert list(live) == ["id", "cost", "prediction", "low", "high"]
    assert list(live.id) == list(new.id) and not known.empty
    expected = {
        "live_rows": len(new),
        "live_error": (np.log(new.cost / scores.prediction) ** 2).mean(),
        "live_mean_predicted": scores.prediction.mean(),
        "live_mean_observed": new.cost.mean(),
        "live_mae": (new.cost - scores.prediction).abs().mean(),
    }
    logged = scored.tracker.client.get_run(summary.mlflow_run_id).data.metrics
    for metrics in (summary.metrics, logged):
        assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert summary.decay is None
    opening = words(page(scored, 3).partition("<nav")[0])
    assert f"Version 1 on {len(new)} new records" in opening
    assert "Version 1, of 1 March 2026, filled and scored the records" in opening
    assert "lab + ward + survey" in words(page(scored, 3), "live")


def test_late_response_of_an_old_record_is_live_and_a_corrected_one_is_not(running):
    first = Project(running.folder).records(day(1))
    late, corrected = first.id[first.cost.isna()].iloc[0], first.id[first.cost.notna()].iloc[0]
    running.deliver("cost", 4, pd.DataFrame({"id": [late, corrected], "cost": 400.0}))
    running.run(4)
    live = set(pd.read_parquet(file(running, 4, "live.parquet")).id)
    assert (late in live, corrected in live) == (True, False)


@pytest.mark.parametrize(
    ("refit", "on", "is_due"),
    [
        ("daily", day(2), True),
        ("weekly", day(2), True),  # The first day is a Sunday.
        ("monthly", day(31), False),
        ("monthly", date(2026, 4, 1), True),
        ("manual", date(2027, 1, 1), False),
        ("manual", day(1), True),
        ("manual", date(2026, 2, 27), True),
    ],
)
def test_fit_is_due_once_in_each_calendar_period(running, refit, on, is_due):
    running.configure("refit", refit)
    assert plan_for(running.tracker, Day(running.project, on), refit=False).refits == is_due


def test_challenger_waits_for_its_sign_off_and_each_day_keeps_its_model(running, command):
    running.configure("refit", "weekly")
    on_scoring_day = summary_of(running, 3)
    fitted, _ = command("run", "--date", day(3), "--refit", "--json")
    assert (fitted["refitted"], fitted["model_version"], fitted["promoted"]) == (True, 2, False)
    # The live figures and the stability are the champion's, whichever kind of day it is.
    assert fitted["metrics"]["live_error"] == pytest.approx(on_scoring_day.metrics["live_error"])
    client = running.tracker.client
    runs = (on_scoring_day.mlflow_run_id, fitted["mlflow_run_id"])
    assert len({client.get_run(run).data.metrics["score_stability"] for run in runs}) == 1
    assert client.get_registered_model("clinic").aliases == {"champion": 1, "challenger": 2}
    assert "Challenger: version 2" in command("status")[0]

    deliver_newcomers(running, 4, 40)
    assert (running.run(4).refitted, summary_of(running, 4).model_version) == (False, 1)
    held_out = pd.read_parquet(file(running, 3, "held_out.parquet")).id
    live = pd.read_parquet(file(running, 4, "live.parquet")).id
    unlearned = (live.isin(held_out) | live.str.startswith("4-")).sum()
    assert f"On {unlearned} live records that neither model" in words(
        page(running, 4), "challenger"
    )

    command("promote", 2, "--by", "Model risk", "--why", "Passed <review> 7")
    assert client.get_registered_model("clinic").aliases == {"champion": 2}
    tags = client.get_model_version("clinic", "2").tags
    assert (tags["promoted_by"], tags["promoted_why"]) == ("Model risk", "Passed <review> 7")
    assert "signed off by Model risk" in command("status")[0]
    assert running.run(5).model_version == 2
    assert "By Model risk" in words(page(running, 5), "decision")
    assert "Passed <review> 7" in words(page(running, 5), "decision")

    command("promote", 1, "--why", "Back")
    assert running.run(6).model_version == 1
    assert 'id="challenger"' not in page(running, 6)
    assert [running.run(number, force=True).model_version for number in (4, 5)] == [1, 2]
    status, _ = command("status", "--json")
    assert [(one["version"], one["in_use_from"]) for one in status["promotions"]] == [
        (1, str(day(2))),
        (2, str(day(5))),
        (1, str(day(6))),
    ]
    assert {one["status"] for one in status["days"][:6]} == {"published"}
    assert plan_for(running.tracker, Day(running.project, day(3)), refit=False).refits


def test_bad_file_on_a_scoring_day_needs_attention_until_it_is_accepted(running, command):
    for number in (4, 5, 6):
        deliver_newcomers(running, number, 40, lambda rows: rows.assign(sugar=100 * rows.sugar))
    out, _ = command("run", "--date", day(4))
    assert "lab/2026-03-04.csv, column sugar" in out and f"ssi accept {day(4)}" in out
    assert running.run(5).verdict == "attention"
    assert "not a published day that needs attention" in command("accept", day(3), status=2)[1]
    command("accept", day(5))
    assert "This day was accepted" in words(page(running, 5))
    assert (running.run(6).verdict, running.champion) == ("good", 1)


def test_accepting_a_fit_day_makes_a_challenger_and_no_champion(running, command):
    deliver_newcomers(running, 4, 40, lambda rows: rows.assign(sugar=100 * rows.sugar))
    out, _ = command("run", "--date", day(4), "--refit")
    assert f"ssi accept {day(4)}" in out and f"ssi accept {day(4)}" in words(page(running, 4))
    assert running.tracker.client.get_registered_model("clinic").aliases == {"champion": 1}
    command("accept", day(4))
    aliases = running.tracker.client.get_registered_model("clinic").aliases
    assert aliases == {"champion": 1, "challenger": 2}


def test_model_of_another_response_is_never_used_or_followed_in_silence(running, command):
    running.configure("response.from", "price")
    running.delivered("lab", 1).to_csv("new.csv", index=False)
    for arguments in (["score", "new.csv", "-o", "scores.csv"], ["status"]):
        assert "Version 1 was fitted on another response" in command(*arguments)[1]
    assert "because ssi.yaml has changed cost" in command("promote", 1)[1]
    assert Day(running.project, day(4)).earlier_summaries(30) == ()


def test_decay_alerts_once_and_does_not_hold_the_next_model_back(running, inbox):
    def unrelated(rows):
        return rows.assign(
            cost=rows.cost * np.exp(np.random.default_rng(0).normal(0, 0.4, len(rows)))
        )

    for number in (4, 5):
        deliver_newcomers(running, number, 300, unrelated)
    first, second = running.run(4), running.run(5)
    for summary in (first, second):
        assert summary.verdict == "good"
        assert summary.decay.startswith("Version 1 has decayed.")
        assert "average miss" in summary.decay and "ssi run --refit" in summary.decay
    assert words(page(running, 5)).count("The model in use has decayed") == 1
    assert [message["message"] for message in inbox] == [first.decay]

    running.configure("promotion", "automatic")
    fitted = refit(running, 5)
    assert (fitted.verdict, fitted.promoted, fitted.decay, len(inbox)) == ("good", True, None, 1)


def test_what_the_model_never_saw_stays_in_the_table_with_a_warning(running, command):
    running.configure("imputation.draws", 2)
    running.configure("imputation.kernel", "laplacian")
    running.deliver("ward", 4, pd.DataFrame({"id": ["0001"], "nights": None, "unit": ["East"]}))
    # The records that set the model's range are corrected, so it may fill beyond today's.
    lowest = running.table(1).query("not mood_imputed and mood < 0")
    running.deliver("survey", 4, lowest[["id"]].assign(mood=0.0))
    summary = running.run(4)
    assert (summary.error, summary.refitted) == (None, False)
    warnings = " ".join(summary.warnings)
    assert "Version 1 has not seen some levels of unit" in warnings
    assert "ssi.yaml has changed imputation.kernel since version 1" in warnings
    record = running.table(4).set_index("id").loc["0001"]
    assert (record.unit, record.unit_imputed, record.nights_imputed) == ("East", False, True)
    draws = pd.read_parquet(file(running, 4, "draws.parquet")).query("id == '0001'")
    assert list(draws.unit) == ["East"] * 3 and draws.nights.count() == 2
    explained, _ = command("explain", "0001", "--json")
    cells = {cell["column"]: cell for cell in explained["imputed"]}
    assert "unit" not in cells and cells["nights"]["value"] == record.nights
    assert {donor["key"] for donor in cells["nights"]["donors"]} <= set(running.table(1).id)
    assert explained["prediction"]["prediction"] == pytest.approx(record.prediction)


def test_champion_that_cannot_score_the_records_makes_a_fit_due_and_says_so(running):
    running.configure("sources.lab.columns", {"iron": {"type": "number", "from": "sugar"}})
    summary = running.run(3)
    assert (summary.refitted, summary.model_version, running.champion) == (True, 2, 1)
    assert summary.metrics["live_error"] is None
    assert "cannot make this day's table, because ssi.yaml has changed iron" in " ".join(
        summary.warnings
    )


def test_retention_keeps_each_model_that_a_remaining_day_used(running, command):
    assert refit(running, 4).model_version == 2
    running.configure("retention_days", 2)
    assert running.run(5).model_version == 1
    command("promote", 2)
    running.run(6)
    registry = Registry(running.tracker)
    assert not file(running, 1, "").exists() and registry.find(1)
    assert command("explain", "0001", "--date", day(5), "--json")[0]["model_version"] == 1
    assert running.run(7).model_version == 2
    assert registry.find(1) is None
    assert [one.version for one in Project(running.folder).status().promotions] == [1, 2]


def test_sign_off_today_applies_to_today(running, command, monkeypatch):
    refit(running, 3)
    monkeypatch.setattr("tasks.config.Config.today", lambda _: day(4))
    assert running.run(4).model_version == 1
    command("promote", 2)
    assert "Version 2 is now in use on this day" in command("status")[0]
    assert (running.run(4).status, summary_of(running, 4).model_version) == ("published", 2)


def test_alias_that_was_moved_in_mlflow_counts_from_the_next_day(running):
    refit(running, 3)
    running.tracker.client.set_registered_model_alias("clinic", "champion", "2")
    assert (running.run(4).model_version, running.run(2, force=True).model_version) == (2, 1)
    [_, moved] = json.loads((running.project.state / "champions.json").read_text())
    assert (moved["in_use_from"], moved["by"], moved["at"]) == (str(day(4)), None, None)


def test_damaged_champion_is_not_used_and_does_not_fail_the_day(running):
    [arrays] = running.project.artifacts.glob("*/artifacts/model/data/estimator/arrays.npz")
    arrays.write_bytes(b"damaged")
    plan = plan_for(running.tracker, Day(running.project, day(4)), refit=False)
    assert (plan.refits, plan.in_use) == (True, None)
    assert "its model in MLflow is gone or damaged" in plan.warned(promoted=False)[0]
