"""Backfills, the champion, status, retention and comparisons."""

import re
import shutil
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from flows.backfill import backfill
from flows.compare import compare
from flows.daily import daily
from flows.shared.runs import outcome
from tasks.commands.explain import explain
from tasks.commands.status import status_of
from tasks.common.markdown import text
from tasks.compare import METHODS
from tasks.history.ledger import read_entry
from tasks.tracking import Pin, Registry
from tests.clinic import day


def fill(clinic, first, last):
    return outcome(backfill, config=str(clinic.config_path), start=day(first), end=day(last))


def statuses(clinic):
    days = status_of(clinic.project).days[:3]
    return {state.date.day: (state.status, state.reason) for state in days}


def is_stale(clinic, number, *facts):
    status, reason = statuses(clinic)[number]
    return status == "stale" and all(fact in reason for fact in facts)


def test_backfill_gives_what_the_day_gave_and_keeps_the_newer_champion(running, first_day):
    shutil.rmtree(running.folder / ".ssi")
    shutil.rmtree(running.project.output)
    newest = running.run(3)
    days = fill(running, 1, 3)
    assert [summary.status for summary in days] == ["published", "published", "unchanged"]
    pd.testing.assert_frame_equal(running.table(1), first_day.table(1), check_exact=True)
    assert days[0].metrics == read_entry(first_day.project.published_folder(day(1))).summary.metrics
    assert running.champion == newest.model_version
    assert (days[1].promoted, "later day" in days[1].champion) == (False, True)


def test_backfill_goes_on_past_a_failed_day_and_status_tells(running):
    running.configure("sources.survey.required", True)
    late = running.delivered("survey", 2)
    running.file("survey", 2).unlink()
    assert [summary.status for summary in fill(running, 2, 3)] == ["failed", "published"]
    assert [statuses(running)[number][0] for number in (2, 3)] == ["failed", "published"]
    running.deliver("survey", 2, late)
    assert is_stale(running, 3, "survey/2026-03-02.csv", "late")


def test_status_sees_corrections_and_missed_days_but_not_archiving(running):
    running.file("ward", 1).unlink()
    assert statuses(running) == {1: ("published", None), 2: ("missed", None), 3: ("missed", None)}
    running.deliver("lab", 1, running.delivered("lab", 1)[1:])
    assert is_stale(running, 1, "lab/2026-03-01.csv", "corrected")
    assert status_of(running.project).champion.version == 1


def test_skip_makes_stale_only_the_days_that_used_the_file(running):
    running.configure("sources.lab.skip", ["2026-03-02"])
    assert statuses(running)[1] == ("published", None)
    running.configure("sources.lab.skip", ["2026-03-01"])
    assert is_stale(running, 1, "lab/2026-03-01.csv", "skip")
    running.configure("seed", 1)
    assert is_stale(running, 1, "settings")


def test_day_whose_run_was_killed_as_it_published_is_stale(running):
    running.tracker.client.set_terminated(running.mlflow_runs()[0].info.run_id, "KILLED")
    assert is_stale(running, 1, "not finish")


def test_mistyped_day_to_come_prunes_nothing_and_yields_to_today(running):
    running.configure("retention_days", (date.today() - day(1)).days + 30)
    config, today = str(running.config_path), running.project.config.today()
    outcome(daily, config=config, day=today + timedelta(365))
    assert running.project.published_folder(day(1)).exists()
    assert outcome(daily, config=config, day=today).model_version == running.champion == 3


def test_clearly_worse_model_is_refused_but_a_new_response_starts_afresh(running, monkeypatch):
    # The review would stop so bad a day before the contest is reached.
    monkeypatch.setattr("tasks.verdict.review.review", lambda *_: [])
    cost = running.delivered("cost", 1)
    cost = cost[cost.id.isin(running.records(1).training().keys)]
    running.deliver("cost", 2, cost.assign(cost=np.random.default_rng(0).permutation(cost.cost)))
    spoilt = running.run(2)
    assert (spoilt.status, spoilt.promoted, running.champion) == ("published", False, 1)
    assert re.search("(worse|less accurate) than version 1", spoilt.champion)
    assert (
        running.tracker.client.get_model_version("clinic", "2").tags["decision"] == spoilt.champion
    )

    running.configure("response.transform", "none")
    assert "the response changed" in running.run(2).champion
    assert running.champion == 3


def test_pinned_champion_stays_and_outlives_retention(running):
    running.configure("retention_days", 1)
    pin = Pin(Registry(running.tracker))
    pin.set(1)
    second, third = running.run(2), running.run(3)
    assert (running.champion, third.promoted, "pinned" in third.champion) == (1, False, True)
    assert sorted(path.name for path in running.project.output.iterdir()) == [
        "2026-03-01",
        "2026-03-03",
    ]
    client = running.tracker.client
    assert sorted(int(model.version) for model in client.search_model_versions()) == [1, 3]
    assert client.list_artifacts(second.mlflow_run_id) == []
    assert client.get_run(second.mlflow_run_id).data.metrics["rows"] == 240
    assert explain(running.project, "0001", day(1)).prediction["prediction"] > 0

    pin.release()
    assert running.run(4).promoted
    assert running.champion == 4


def test_comparison_ranks_child_runs_on_the_daily_runs_masks(running):
    comparison = outcome(compare, config=str(running.config_path), day=day(1))
    placings = {placing.method: placing.metrics for placing in comparison.methods}
    errors = [metrics["imputation_error"] for metrics in placings.values()]
    assert (set(placings), errors) == (set(METHODS), sorted(errors))
    daily = read_entry(running.project.published_folder(day(1))).summary.metrics
    assert placings["ssi1"]["imputation_error"] == pytest.approx(daily["imputation_error"])
    assert placings["mean"]["prediction_error"] == pytest.approx(daily["mean_prediction_error"])
    children = [
        run
        for run in running.mlflow_runs()
        if run.data.tags.get("mlflow.parentRunId") == comparison.mlflow_run_id
    ]
    assert {run.data.params["method"] for run in children} == set(METHODS)
    assert len({frozenset(run.data.metrics) for run in children}) == 1
    assert {run.info.status for run in running.mlflow_runs()} == {"FINISHED"}


def test_names_are_only_text_in_prefects_markdown():
    assert not set(text("[a](b) <i>|*c*|\n`d` _e_")) & set("[]<>|*`_\n")
    assert text("credit_min") == "credit_min"
