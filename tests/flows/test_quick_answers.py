"""Commands that need no server start none, and read the store as MLflow does."""

import shutil
from unittest.mock import patch

import pytest

from ssi_pipeline import Project
from tasks.commands.status import status_of
from tasks.history.stores import open_tracker
from tasks.tracking import Registry, Tracker
from tests.clinic import day


@pytest.fixture
def alone(running, monkeypatch):
    """A project without a Prefect server, in which a flow's run is only reported."""
    running.run(1)
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.setattr("flows.api.run_flow", lambda *_, **__: "a flow")
    assert Project(running.folder).run(day(1)).status == "unchanged"
    return Project(running.folder)


def test_unchanged_day_is_seen_without_a_flow(running, monkeypatch):
    by_flow = running.run(1)
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    with patch("flows.api.run_flow", side_effect=AssertionError):
        assert Project(running.folder).run(day(1)) == by_flow
    assert by_flow.status == "unchanged"


@pytest.mark.parametrize("change", ["force", "setting", "file", "no file", "report", "store"])
def test_any_doubt_goes_to_the_flow(running, alone, change):
    file = running.folder / "lab/2026-03-01.csv"
    {
        "force": lambda: None,
        "setting": lambda: running.configure("seed", 7),
        "file": lambda: file.write_bytes(file.read_bytes()[:-20]),
        "no file": lambda: shutil.rmtree(file.parent),
        "report": (running.project.published_folder(day(1)) / "report.html").unlink,
        "store": running.project.mlflow_path.unlink,
    }[change]()
    assert alone.run(day(1), force=change == "force") == "a flow"


def test_reader_of_the_store_agrees_with_mlflow(running):
    running.run(2)
    project = running.project
    tracker = open_tracker(project)

    def compare():
        quick = Tracker.quick(project)
        assert list(Registry(quick).versions()) == list(Registry(tracker).versions())
        assert Registry(quick).find(99) is None and quick.names_in("gone") == []
        for version in Registry(tracker).versions():
            for path in (None, "model", "nothing", "report.html"):
                assert quick.names_in(version.run_id, path) == tracker.names_in(
                    version.run_id, path
                )
        with patch.object(Tracker, "quick", return_value=None):
            expected = status_of(project)
        assert status_of(project) == expected

    compare()
    Project(running.folder).pin(1)
    compare()
    tracker.client.delete_run(Registry(tracker).version(2).run_id)
    tracker.client.delete_model_version(project.config.name, "2")
    compare()
