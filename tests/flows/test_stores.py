"""Stores that are lost, damaged, restored or shared never give a wrong number in silence."""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from tasks.commands.explain import explain
from tasks.commands.score_file import score_file
from tasks.commands.status import status_of
from tasks.common.errors import UsageError
from tasks.history import inputs
from tasks.tables.choices import NO_CHOICES
from tasks.tracking import Pin, Registry, own_store
from tests.clinic import Clinic, day


def states(clinic, days=2):
    return [(state.status, state.reason) for state in status_of(clinic.project).days[:days]]


def is_stale(clinic, number, *facts):
    status, reason = states(clinic, number)[-1]
    return status == "stale" and all(fact in reason for fact in facts)


def score(clinic):
    return score_file(
        clinic.project, clinic.file("lab", 3), clinic.folder / "s.csv", None, NO_CHOICES
    )


def test_lost_warehouse_is_refused_until_the_archived_files_are_back(running):
    archive = running.file("lab", 1).rename(running.folder / "archived.csv")
    running.project.warehouse_path.unlink()
    for force in (False, True):
        error = running.run(2, force).error
        assert "lab/2026-03-01.csv" in error
    assert all(way in error for way in (".ssi/warehouse.duckdb", "back", "skip"))
    assert "lab/2026-03-01.csv" in status_of(running.project).warnings[0]
    assert running.champion == 1
    assert is_stale(running, 1, "lab/2026-03-01.csv", "gone")
    archive.rename(running.file("lab", 1))
    assert running.run(1).status == "unchanged"


def test_old_copy_of_the_warehouse_is_refused_for_a_correction_that_it_lacks(running):
    old = running.project.warehouse_path.read_bytes()
    running.deliver("lab", 1, running.delivered("lab", 1)[1:])
    assert running.run(2).status == "published"
    running.file("lab", 1).unlink()
    running.project.warehouse_path.write_bytes(old)
    assert re.search(r"warehouse.* lab/2026-03-01\.csv", running.run(3).error)
    running.configure("sources.lab.skip", ["2026-03-01"])
    assert running.run(3).status == "published"


def test_backup_of_the_project_restores_it_whole(running, tmp_path):
    running.file("ward", 1).unlink()
    Pin(Registry(running.tracker)).set(1)
    kept = ["ssi.yaml", ".ssi", "output"]
    subprocess.run(["tar", "czf", tmp_path / "backup.tgz", *kept], cwd=running.folder, check=True)
    score(running)
    before = pd.read_csv(running.folder / "s.csv")

    restored = Clinic(tmp_path / "restored")
    restored.folder.mkdir()
    subprocess.run(["tar", "xzf", tmp_path / "backup.tgz"], cwd=restored.folder, check=True)
    for source in ("lab", "ward", "survey", "cost"):
        for number in (2, 3):
            restored.deliver(source, number, running.delivered(source, number))
    shutil.rmtree(running.folder)
    assert states(restored, 1) == [("published", None)]
    assert score(restored).model_version == 1
    pd.testing.assert_frame_equal(pd.read_csv(restored.folder / "s.csv"), before)
    summary = restored.run(2)
    assert (summary.rows, summary.promoted, "pinned" in summary.champion) == (240, False, True)


def test_deleted_model_is_registered_again(running):
    Pin(Registry(running.tracker)).set(1)
    running.tracker.client.delete_registered_model("clinic")
    assert is_stale(running, 1, "MLflow", "model")
    summary = running.run(1)
    assert (summary.status, summary.promoted) == ("published", True)
    assert "pin on version 1 of clinic" in summary.warnings[0]
    assert score(running).warnings[0].startswith(str(running.file("lab", 3)))


def test_days_whose_runs_an_old_store_lacks_are_stale_and_mended(running):
    old = running.folder / "old.db"
    own_store.copy(running.project.mlflow_path, old)
    running.run(2)
    own_store.copy(old, running.project.mlflow_path)
    assert running.run(3).model_version == 2
    days = status_of(running.project).days[:3]
    assert [state.model_version for state in days] == [1, None, 2]
    assert is_stale(running, 2, "MLflow", "run")
    assert running.run(2).model_version == 3
    assert states(running, 3) == [("published", None)] * 3


def test_pin_does_not_pass_to_the_next_model(running):
    Pin(Registry(running.tracker)).set(1)
    running.tracker.client.delete_model_version("clinic", "1")
    assert "no longer in MLflow" in status_of(running.project).warnings[0]
    assert "pin on version 1" in running.run(2).warnings[0]
    status = status_of(running.project)
    assert (status.champion.version, status.champion.pinned, status.warnings) == (2, False, ())


def test_new_name_warns_of_the_pin_that_it_leaves(released, prefect_client):
    released.configure("name", "hospital")
    lost = re.compile("pin on version 1 of clinic .* hospital")
    assert any(map(lost.search, status_of(released.project).warnings))
    assert any(map(lost.search, released.run(3).warnings))


def test_projects_of_one_name_cannot_share_a_model(clinic, tmp_path, monkeypatch, prefect_client):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'team.db'}")
    assert clinic.run(1).status == "published"
    for other in (Clinic.create(tmp_path / "other"), clinic.copy(tmp_path / "copy")):
        for attempt in (lambda project: project.run(1), score):
            with pytest.raises(
                UsageError, match=r"clinic in MLflow at .* belongs to another project"
            ):
                attempt(other)
    moved = Clinic(clinic.folder.rename(tmp_path / "moved"))
    moved.project.id_path.unlink()
    assert status_of(moved.project).champion.version == 1


def test_change_to_our_code_makes_a_day_stale_and_its_fit_void(running, monkeypatch, caplog):
    monkeypatch.setattr(inputs, "code_digest", lambda *_, **__: "changed")
    assert is_stale(running, 1, "release")
    with caplog.at_level("INFO", "ssi"):
        assert running.run(1).status == "published"
    assert "Imputing" in caplog.text
    assert states(running, 1) == [("published", None)]


def test_status_and_explain_neither_write_nor_wait_for_a_run(running):
    hold = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(); input()"
    command = [sys.executable, "-u", "-c", hold, running.project.warehouse_path]
    before = running.files()
    assert states(running, 1) == [("published", None)]
    assert explain(running.project, "0001", None).delivered
    assert running.files() == before
    with (
        ThreadPoolExecutor() as pool,
        running.project.lock(),
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer,
    ):
        writer.stdout.readline()
        status = pool.submit(status_of, running.project).result(timeout=50)
        explained = pool.submit(explain, running.project, "0001", None).result(timeout=50)
        writer.communicate(b"\n")
    assert (status.days[0].status, status.champion.version) == ("published", 1)
    assert explained.delivered[0].file == "lab/2026-03-01.csv"


def test_damaged_mlflow_store_is_named_with_what_can_be_rebuilt(released, prefect_client):
    released.project.mlflow_path.write_bytes(os.urandom(10_000))
    assert f"{released.project.mlflow_path} is damaged" in released.run(3).error
    assert f"{released.project.mlflow_path} is damaged" in status_of(released.project).warnings[0]


def test_full_disk_is_a_short_message_and_the_last_output_stands(running, prefect_server):
    limited = (
        "import resource, signal, sys; from flows.cli import main;"
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)); sys.exit(main())"
    )
    table = running.table(1)
    done = subprocess.run(
        [sys.executable, "-BP", "-c", limited, "run", "--date", str(day(1)), "--force"],
        cwd=running.folder,
        env=os.environ | prefect_server,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "damaged" not in done.stderr
    assert re.search("mlflow.db .* disk.* full", done.stderr)
    pd.testing.assert_frame_equal(running.table(1), table)
    assert running.run(1).status == "unchanged"
