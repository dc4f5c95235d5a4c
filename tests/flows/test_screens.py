"""A day's verdict reads the same in its files, in MLflow and in Prefect, also once accepted."""

import json
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace
from urllib.parse import urljoin

import pytest
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter

import flows.backfill
from flows.backfill import backfill
from flows.cli.result import in_use_lines
from flows.daily import daily
from flows.shared.runs import outcome, result_of
from tasks.commands import champion
from tasks.commands.champion import accept
from tasks.commands.status import status_of
from tasks.history.day import Day
from tasks.history.inputs import Inputs
from tasks.track import track_files
from tasks.tracking import Registry
from tasks.tracking.labels import NOTE_TAG
from tasks.warehouse import Delivery
from tests.clinic import day
from tests.tasks.report.pages import words


def run(clinic, date):
    return daily(str(clinic.config_path), date, return_state=True)


def artifact(client, state, subject):
    this_run = FlowRunFilter(id={"any_": [state.state_details.flow_run_id]})
    [found] = [it for it in client.read_artifacts(flow_run_filter=this_run) if subject in it.key]
    return found


def page_of(clinic, date):
    return (clinic.project.published_folder(date) / "report.html").read_text("utf-8")


def opening(page):
    return words(page.partition("<nav")[0])


def logged_page(clinic, run_id):
    with clinic.tracker.artifacts(run_id, "report.html") as file:
        return file.read_text("utf-8")


@pytest.fixture(scope="module")
def held_back(first_day, tmp_path_factory):
    """The project with a second day whose sugar has another unit, and that run's state."""
    clinic = first_day.copy(tmp_path_factory.mktemp("held-back") / "clinic")
    clinic.configure("description", "Costs of care.")
    for number in (2, 3):
        rows = clinic.delivered("lab", number)
        clinic.deliver("lab", number, rows.assign(sugar=100 * rows.sugar))
    return clinic, run(clinic, day(2))


@pytest.fixture
def held(held_back, tmp_path):
    return held_back[0].copy(tmp_path / "clinic")


def test_held_back_day_stands_out_and_says_how_to_accept_it(held_back, prefect_client):
    clinic, state = held_back
    summary = result_of(state)
    assert (state.name, state.is_completed()) == ("Needs attention", True)
    logged = clinic.tracker.client.get_run(summary.mlflow_run_id)
    assert logged.info.run_name == "⚠ 2026-03-02 attention"
    shown = artifact(prefect_client, state, "verdict").data
    for text in (opening(page_of(clinic, day(2))), logged.data.tags[NOTE_TAG], shown):
        assert "ssi promote 2" in text
        assert "lab/2026-03-02.csv, column sugar" in text
    assert "Version 1 is in use." in shown


def test_acceptance_is_shown_everywhere_and_outlasts_an_erasure(held, prefect_client, command):
    accept(held.project, 2)
    stored = json.loads((held.project.published_folder(day(2)) / "run.json").read_text())["summary"]
    assert (stored["verdict"], stored["promoted"]) == ("accepted", True)
    run_id, page = stored["mlflow_run_id"], page_of(held, day(2))
    assert "accepted Version 2 is now in use, in place of version 1, of 1 March" in opening(page)
    assert "In doubt" not in page
    assert logged_page(held, run_id) == page
    logged = held.tracker.client.get_run(run_id)
    assert logged.info.run_name == "2026-03-02 accepted"
    assert logged.data.tags["verdict"] == "accepted"
    note = logged.data.tags[NOTE_TAG]
    assert note.startswith("**Accepted.** Version 2 was put in use")
    assert "column sugar" in note
    assert note.endswith("Costs of care.")
    assert "ssi promote 2" not in note

    held.configure("checks.on_attention", "fail")
    state = backfill(day(2), day(3), str(held.config_path), return_state=True)
    second, third = result_of(state)
    assert (second.status, second.verdict) == ("unchanged", "accepted")
    assert in_use_lines([second]) == ["Version 2 is in use."]
    table = artifact(prefect_client, state, "backfill")
    assert table.description == "1 accepted, 1 published"
    assert table.data.startswith(f"Version {third.version_in_use} is in use.")
    of_day = FlowRunFilter(name={"any_": ["clinic 2026-03-02"]})
    names = [it.state_name for it in prefect_client.read_flow_runs(flow_run_filter=of_day)]
    assert set(names) >= {"Accepted", "Replaced"}
    assert "Needs attention" not in names
    assert status_of(held.project).days[1].verdict == "accepted"
    assert "Since 2 March 2026, which was accepted" in opening(page_of(held, day(3)))

    command("erase", "0200", "-c", held.folder)
    for page in (page_of(held, day(2)), logged_page(held, run_id)):
        assert "This day was accepted" in page
        assert "Someone was erased" in page


def test_replaced_run_is_marked_and_its_acceptance_leaves_the_new_one_alone(
    held, held_back, first_day, prefect_client
):
    held.deliver("lab", 2, first_day.delivered("lab", 2))
    state, old = run(held, day(2)), held_back[1]
    assert state.name == "Completed"
    assert prefect_client.read_flow_run(old.state_details.flow_run_id).state_name == "Replaced"
    assert [logged.info.run_name for logged in held.mlflow_runs()] == [
        "clinic 2026-03-02",
        "2026-03-02 replaced",
        "clinic 2026-03-01",
    ]

    page = page_of(held, day(2))
    accept(held.project, 2)
    assert page_of(held, day(2)) == page
    shown = opening(logged_page(held, result_of(old).mlflow_run_id))
    assert "Version 2 is now in use, in place of version 3" in shown
    assert held.run(2).version_in_use == 2


def test_good_day_that_is_promoted_by_hand_stays_good(running):
    accept(running.project, 1)
    assert Day(running.project, day(1)).entry().summary.verdict == "good"
    assert running.mlflow_runs()[0].data.tags["verdict"] == "good"


def test_day_in_the_format_of_the_first_release_can_be_promoted(released):
    champion.release(released.project)
    published = Day(released.project, accept(released.project, 1).day)
    entry = published.entry()
    assert (entry.format, entry.summary.promoted, released.champion) == (1, True, 1)


def test_future_day_with_no_file_says_both(running):
    date = running.project.config.today() + timedelta(30)
    summary = outcome(daily, config=str(running.config_path), day=date)
    assert summary.warnings[0].startswith(f"{date} is in the future")
    assert summary.warnings[0].endswith("Its model became the champion.")
    text = opening(page_of(running, date))
    assert "No file came for this day" in text
    assert f"{date} is in the future" in text
    assert "good day" not in text
    assert "champion" not in text


def test_undated_file_counts_as_come_only_if_it_changed(running):
    def inputs(sha256):
        return Inputs((Delivery("lab", None, "lab.csv", sha256, sha256),), {}, "")

    first, second = (Day(running.project, day(number)) for number in (1, 2))
    replace(first.entry(), inputs=inputs("aa")).write(first.folder)
    assert second.got_no_file(inputs("aa"))
    assert not second.got_no_file(inputs("bb"))


def test_interrupted_backfill_lists_the_days_that_it_did(running, prefect_client, monkeypatch):
    states = []

    def stopping(*arguments, **options):
        if states:
            raise KeyboardInterrupt
        states.append(daily(*arguments, **options))
        return states[0]

    monkeypatch.setattr(flows.backfill, "daily", stopping)
    with pytest.raises(KeyboardInterrupt):
        backfill(day(1), day(3), str(running.config_path))
    [table] = prefect_client.read_artifacts(
        artifact_filter=ArtifactFilter(key={"any_": ["clinic-backfill"]}),
        sort="CREATED_DESC",
        limit=1,
    )
    assert table.description == "1 unchanged, 2 not run"
    link = table.data.partition("[2026-03-01](")[2].partition(")")[0]
    wanted = f"/v2/runs/flow-run/{states[0].state_details.flow_run_id}"
    assert urljoin("/v2/runs/flow-run/other", link) == wanted


def test_runs_page_names_no_level_since_erasure_does_not_rewrite_it(running, tmp_path):
    tracker, version = running.tracker, Registry(running.tracker).champion()
    verdict = SimpleNamespace(attention=lambda with_values: ["The share of 'North' fell."])
    (staged := tmp_path / "staged").mkdir()
    results = SimpleNamespace(verdict=verdict, date=day(1), refitted=True, decay=lambda _: None)
    track_files.__wrapped__(tracker, version.run_id, version.number, results, staged)
    note = tracker.client.get_run(version.run_id).data.tags[NOTE_TAG]
    assert "- The share of '…' fell." in note
