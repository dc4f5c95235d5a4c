"""MLflow's own file: it is created whole, and upgraded after a backup."""

import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config

from tasks.commands.status import status_of
from tasks.common.errors import PipelineError
from tasks.tracking import own_store

KILLED_MIDWAY = """
import os, sys, flows, sqlalchemy
from tasks.config.project import ProjectFolder
from tasks.tracking import Tracker

@sqlalchemy.event.listens_for(sqlalchemy.Engine, "after_cursor_execute")
def kill(_connection, _cursor, statement, *_):
    if "CREATE TABLE model_versions" in statement:
        os.kill(os.getpid(), 9)

Tracker.open(ProjectFolder.open(sys.argv[1]))
"""


def query(database, statement):
    with closing(sqlite3.connect(database)) as connection, connection:
        return connection.execute(statement).fetchall()


def make_older(database):
    settings = Config()
    settings.set_main_option("script_location", str(files("mlflow.store") / "db_migrations"))
    settings.set_main_option("sqlalchemy.url", f"sqlite:///{database}")
    command.downgrade(settings, "-1")


@pytest.mark.slow
def test_kill_while_the_store_is_created_leaves_none(clinic):
    killed = subprocess.run([sys.executable, "-c", KILLED_MIDWAY, clinic.folder])
    assert killed.returncode == -signal.SIGKILL
    assert not clinic.project.mlflow_path.exists()
    assert clinic.mlflow_runs() == []


@pytest.mark.slow
def test_store_that_an_earlier_release_left_half_made_is_made_again(clinic):
    clinic.project.state.mkdir()
    query(clinic.project.mlflow_path, "CREATE TABLE mcp_servers (name TEXT)")
    assert clinic.mlflow_runs() == []


@pytest.mark.slow
def test_older_store_is_upgraded_after_a_backup(released):
    database = released.project.mlflow_path
    make_older(database)
    [(older,)], before = query(database, "SELECT * FROM alembic_version"), released.files()
    assert status_of(released.project).champion.pinned
    assert released.files() == before

    assert (len(released.mlflow_runs()), released.champion) == (2, 1)
    backup = database.with_name(f"mlflow.db.{older}.backup")
    assert query(backup, "SELECT count(*), version_num FROM runs, alembic_version") == [(2, older)]
    assert query(database, "SELECT * FROM alembic_version") != [(older,)]


def test_mlflow_keeps_its_migrations_and_its_schema_where_we_look(empty_store):
    assert own_store._schema_of(empty_store) == own_store._schemas()[0]
    assert own_store._schemas()[1:]
    assert query(empty_store, "SELECT count(*) FROM runs") == [(0,)]


def test_after_a_move_no_table_of_mlflow_has_the_former_path(shop):
    shop.publish(0)
    tracker, database = shop.tracker, shop.project.tracking_uri.removeprefix("sqlite:///")
    tracker.client.create_logged_model(tracker.experiment_id)
    former, moved = shop.project.artifacts, shop.moved("elsewhere").project.artifacts
    own_store.prepare(Path(database), moved)
    with closing(sqlite3.connect(database)) as connection:
        dump = "".join(connection.iterdump())
    assert former.as_uri() not in dump
    assert dump.count(moved.as_uri()) == 3  # the experiment, the run and the logged model


def test_store_of_a_later_mlflow_is_refused(released):
    query(released.project.mlflow_path, "UPDATE alembic_version SET version_num = 'later'")
    with pytest.raises(PipelineError, match="written by a later MLflow"):
        released.mlflow_runs()


def test_store_that_is_deleted_can_be_used_again_by_the_same_process(clinic):
    for _ in range(2):
        tracker = clinic.tracker
        with tracker.run("one", {}) as run_id:
            tracker.finish(run_id)
        assert [run.info.run_id for run in clinic.mlflow_runs()] == [run_id]
        clinic.project.mlflow_path.unlink()
        time.sleep(1)
