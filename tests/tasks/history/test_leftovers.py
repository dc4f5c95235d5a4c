"""What a killed or failed run stored is gone after the next run has begun."""

import os
import shutil

import pytest

from tasks.history.day import Day
from tasks.tracking import Registry
from tests.clinic import day


def upload_cut_short(tracker, run_id, file, monkeypatch):
    """Have MLflow copy a file, and stop where a kill would leave the whole copy behind."""
    with monkeypatch.context() as patched:
        patched.setattr(os, "replace", lambda *paths: None)
        tracker.client.log_artifact(run_id, str(file))


def files_in(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


@pytest.mark.parametrize("status", ["RUNNING", "FAILED"])
def test_unfinished_run_loses_its_files_wherever_they_are(released, tmp_path, monkeypatch, status):
    tracker, table = released.tracker, released.folder / "imputed.parquet"
    tracker.experiment_id = tracker.client.create_experiment("far", (tmp_path / "far").as_uri())
    released.configure("name", "far")
    with tracker.run("killed", {}) as run_id:
        upload_cut_short(tracker, run_id, table, monkeypatch)
        if status == "FAILED":
            tracker.client.log_artifact(run_id, str(table))
            tracker.client.set_terminated(run_id, status)
    assert files_in(tmp_path / "far")[0].startswith(".")
    Day(released.project, day(3)).recover()
    assert files_in(tmp_path / "far") == []


def test_run_in_use_keeps_its_files_and_temporary_ones_go(released, monkeypatch):
    tracker, project = released.tracker, released.project
    before = files_in(project.state)
    for version in Registry(tracker).versions():
        upload_cut_short(tracker, version.run_id, released.folder / "new.csv", monkeypatch)
        tracker.client.set_terminated(version.run_id, "KILLED")
    for hidden in (".warehouse.duckdb.staged", "scratch-1", "artifacts/.pruned.staged"):
        shutil.copytree(project.published_folder(day(1)), project.state / hidden)
    Day(project, day(3)).recover()
    assert files_in(project.state) == sorted([*before, "champions.json"])
