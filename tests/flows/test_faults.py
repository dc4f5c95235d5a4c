"""After each fault, published days are whole, no row is lost or doubled, and the next run works."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import requests
from mlflow import MlflowClient

from tasks.history.ledger import days_in
from tasks.warehouse import connect
from tests.clinic import Clinic, day, patients

STAGES = [
    "tasks.warehouse.deliveries:record",  # the cells are written, and not yet committed
    "tasks.validate:validate_sources",
    "tasks.join:join",
    "tasks.select_tau:select_tau",
    "tasks.impute:impute",
    "tasks.regress:regress",
    "expectations.validator:Validator.write",  # half of the outputs are written
    "tasks.tracking:Tracker.log",  # an MLflow run is open
    "tasks.publish:publish",  # a version is registered
    "tasks.tracking:Tracker.finish",  # the folder is swapped in
]


def assert_whole(clinic):
    for published in days_in(clinic.project.output):
        table = clinic.table(published.day)
        assert list(table.id) == list(patients().query(f"day <= {published.day}").id)
        assert table.drop(columns="cost").notna().all().all()
        report = clinic.project.published_folder(published) / "report.html"
        assert report.read_text("utf-8").rstrip().endswith("</html>")


def assert_recovers(clinic):
    assert_whole(clinic)
    summary = clinic.run(2)
    assert summary.status == "published", summary.error
    assert_whole(clinic)
    assert "RUNNING" not in {run.info.status for run in clinic.mlflow_runs()}
    assert not list(clinic.project.output.glob(".*"))
    assert clinic.champion == summary.model_version


def test_kill_in_each_stage_then_rerun(running, prefect_server):
    script = [sys.executable, "-P", Path(__file__).with_name("killing.py")]
    with subprocess.Popen(
        [*script, running.config_path, str(day(2)), *STAGES],
        env=os.environ | prefect_server,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as killer:
        for stage in STAGES:
            assert int(killer.stdout.readline()) == -signal.SIGKILL, stage
            assert_whole(running)
            assert running.project.published_folder(day(2)).exists() == (stage == STAGES[-1])
            print(file=killer.stdin, flush=True)
    assert_recovers(running)
    assert [run.info.status for run in running.mlflow_runs()].count("KILLED") == 4
    with connect(running.project.warehouse_path) as warehouse:
        [(stored,)] = warehouse.execute("SELECT count(*) FROM cells").fetchall()
    sources = ("lab", "ward", "survey", "cost")
    assert stored == sum(len(running.delivered(source, n)) for source in sources for n in (1, 2))


def test_second_of_two_runs_at_once_waits_its_turn(running, prefect_server):
    both = [running.start(prefect_server, "run", "--date", day(2), "--json") for _ in range(2)]
    results = [json.loads(process.communicate()[0]) for process in both]
    assert [process.returncode for process in both] == [0, 0]
    assert sorted(result["status"] for result in results) == ["published", "unchanged"]
    assert len(running.mlflow_runs()) == 2
    assert_whole(running)


def test_analyst_who_holds_the_warehouse_is_named_then_awaited(running, monkeypatch):
    hold = (
        "import duckdb, sys, time; c = duckdb.connect(sys.argv[1]); print(); input(); time.sleep(3)"
    )
    command = [sys.executable, "-u", "-c", hold, running.project.warehouse_path]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as analyst:
        analyst.stdout.readline()
        with monkeypatch.context() as impatient:
            impatient.setenv("SSI_WAIT_SECONDS", "0.5")
            assert f"process {analyst.pid}" in running.run(2).error
        print(file=analyst.stdin, flush=True)
        assert_recovers(running)


def test_unreachable_mlflow_fails_the_day_and_hides_the_password(running, monkeypatch):
    with socket.socket() as unanswered, monkeypatch.context() as remote:
        unanswered.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{unanswered.getsockname()[1]}"
        remote.setenv("MLFLOW_TRACKING_URI", f"http://ann:secret@{place}")
        remote.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        error = running.run(2).error
    assert f"http://{place}" in error
    assert "connection refused" in error
    assert "secret" not in error
    assert days_in(running.project.output) == [day(1)]
    assert_recovers(running)


def test_output_folder_that_cannot_be_written(running):
    output = running.project.output
    aside = output.rename(output.with_name("aside"))
    output.write_text("Permissions would not stop root, but a file in the way does.")
    error = running.run(2).error
    assert str(output) in error
    assert "unexpected" not in error
    assert (len(running.mlflow_runs()), running.champion) == (1, 1)
    output.unlink()
    aside.rename(output)
    assert_recovers(running)


def test_moved_project_keeps_its_champion_and_leaves_the_old_place(running, tmp_path):
    assert running.run(1).status == "unchanged"
    moved = Clinic(running.folder.rename(tmp_path / "elsewhere"))
    again = moved.run(1)
    assert again.status == "unchanged"
    pd.testing.assert_frame_equal(pd.read_parquet(again.imputed), moved.table(1))
    second = moved.run(2)
    assert (second.promoted, "version 1" in second.champion) == (True, True)
    assert "cannot" not in second.champion
    assert all(str(moved.folder) in run.info.artifact_uri for run in moved.mlflow_runs())
    assert not running.folder.exists()


def test_deleted_output_is_published_again(running):
    (running.project.published_folder(day(1)) / "imputed.parquet").unlink()
    assert running.run(1).status == "published"
    assert_whole(running)


@pytest.mark.parametrize("call", ["download_artifacts", "set_terminated"])
def test_mlflow_that_fails_midway_leaves_the_champion(running, monkeypatch, call):
    def time_out(*_, **__):
        raise requests.Timeout("timed out")

    monkeypatch.setattr(MlflowClient, call, time_out)
    assert re.search("MLflow .* timed out", running.run(2).error)
    assert (running.champion, days_in(running.project.output)) == (1, [day(1)])


def test_champion_whose_files_are_gone_is_replaced(running):
    shutil.rmtree(running.folder / ".ssi" / "artifacts")
    summary = running.run(2)
    assert (summary.promoted, running.champion) == (True, 2)
    assert re.search("[Vv]ersion 1 cannot", summary.champion)
