"""What `flows.services` uses of Prefect and MLflow beyond their public APIs. No server starts."""

import asyncio
import inspect
import os
import re
import sqlite3
import sys
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import pytest
from starlette.testclient import TestClient

from flows.services import api, mlflow_server, prefect_server, supervisor
from flows.services.address import RUNS_PATH


def test_prefect_knows_every_setting_that_we_give_it():
    import prefect.settings

    names = {
        *prefect_server.SETTINGS,
        *prefect_server.EMBEDDED_SETTINGS,
        *supervisor.WORKER_SETTINGS,
        *api.QUIET,
        *api.client_settings(Path(), "http://127.0.0.1", "user:password"),
    }
    # These override its logging.yml, and are no fields of its settings.
    ours = {name for name in names if name.startswith("PREFECT_") and "_HANDLERS_" not in name}
    assert [name for name in ours if not hasattr(prefect.settings, name)] == []


def test_prefect_has_the_queues_that_we_drain():
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    assert find_spec("prefect.flow_engine")
    for worker in (EventsWorker, APILogWorker):
        assert "timeout" in inspect.signature(worker.drain_all).parameters


def test_prefect_engine_runs_as_a_module():
    assert '__name__ == "__main__"' in Path(find_spec("prefect.engine").origin).read_text("utf-8")


def test_prefect_deploy_can_be_called_with_our_flags(monkeypatch, capsys):
    from prefect.cli import app

    monkeypatch.setattr(sys, "argv", ["prefect", "--no-prompt", "deploy", "--help"])
    with suppress(SystemExit):
        app()
    assert {"--all", "--prefect-file"} <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


def test_prefect_database_has_the_methods_that_migrate_it():
    from prefect.server.database import PrefectDBInterface, provide_database_interface

    assert not inspect.signature(provide_database_interface).parameters
    assert inspect.iscoroutinefunction(PrefectDBInterface.create_db)
    assert inspect.iscoroutinefunction(PrefectDBInterface.engine)


@pytest.mark.slow
def test_prefect_server_has_our_probe_and_answers_503_when_its_database_is_busy(tmp_path):
    from prefect.server.api import admin, server
    from sqlalchemy.exc import OperationalError

    assert "ephemeral" in inspect.signature(server.create_app).parameters
    assert api.PROBE in {route.path for route in admin.router.routes}
    with (
        closing(sqlite3.connect(tmp_path / "busy.db")) as writer,
        closing(sqlite3.connect(tmp_path / "busy.db", timeout=0)) as other,
        pytest.raises(sqlite3.OperationalError) as busy,
    ):
        writer.execute("BEGIN IMMEDIATE")
        other.execute("BEGIN IMMEDIATE")
    error = OperationalError("", None, busy.value)
    assert asyncio.run(server.custom_internal_exception_handler(None, error)).status_code == 503


@pytest.mark.slow
def test_mlflow_application_serves_the_store_of_the_project(released, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "", "", str(released.config_path)])
    with patch.dict(os.environ):
        client = TestClient(mlflow_server.build_app(), "http://localhost", follow_redirects=False)
        model = client.get("/api/2.0/mlflow/registered-models/get", params={"name": "clinic"})
        assert model.json()["registered_model"]["name"] == "clinic"
        assert released.tracker.page_of_runs() == client.get(RUNS_PATH).headers["location"]
