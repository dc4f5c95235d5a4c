import json
import logging
import os
import shutil
import signal
import tarfile
import tempfile
from pathlib import Path

import pytest

import flows  # noqa: F401  (switches telemetry off before any library is imported)
from flows.cli import main
from flows.services import embedded_server
from tests.clinic import Clinic

# The tests must never reach a developer's own servers or Prefect profile.
for name in [name for name in os.environ if name.startswith("PREFECT_API_")]:
    del os.environ[name]
os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["PREFECT_HOME"] = PREFECT_HOME = tempfile.mkdtemp(prefix="ssi-tests-")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs a server is slow."""
    for item in items:
        if {"prefect_server", "postgres"} & set(item.fixturenames) or "services" in item.path.parts:
            item.add_marker(pytest.mark.slow)


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory):
    """One real server for all tests. Gives the environment in which a command would use it."""
    before = dict(os.environ)
    with embedded_server(tmp_path_factory.mktemp("prefect")) as ready:
        settings = {name: it for name, it in os.environ.items() if before.get(name) != it}
        for name in settings:
            os.environ.pop(name)
        os.environ.update(before)
        ready()
        yield settings


@pytest.fixture(scope="session")
def prefect_client(prefect_server):
    """Flows that are called in this process report to the shared server."""
    from prefect import get_client
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    settings = {
        PREFECT_API_URL: prefect_server["PREFECT_API_URL"],
        PREFECT_API_AUTH_STRING: prefect_server["PREFECT_API_AUTH_STRING"],
    }
    with temporary_settings(settings), get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def clinic(tmp_path):
    """A small project that has not run."""
    return Clinic.create(tmp_path / "clinic")


@pytest.fixture(scope="session")
def first_day(tmp_path_factory, prefect_client):
    """The project with its first day published. Tests must not change it."""
    clinic = Clinic.create(tmp_path_factory.mktemp("first-day") / "clinic")
    assert clinic.run(1).status == "published"
    return clinic


@pytest.fixture
def running(first_day, tmp_path):
    """A copy of `first_day` to go on with."""
    return first_day.copy(tmp_path / "clinic")


@pytest.fixture
def released(tmp_path):
    """The project that release 0.1.0 made, with its scores and the table of its next day."""
    with tarfile.open(Path(__file__).parent / "released/0.1.0/project.tar.xz") as archive:
        archive.extractall(tmp_path / "released", filter="data")
    return Clinic(tmp_path / "released")


@pytest.fixture
def command(capsys, monkeypatch, prefect_server):
    """The command line, in this process. It gives what was printed, and the messages."""
    for name, value in prefect_server.items():
        monkeypatch.setenv(name, value)
    for attribute in ("handlers", "propagate"):
        logger = logging.getLogger("ssi")
        monkeypatch.setattr(logger, attribute, getattr(logger, attribute))

    def command(*arguments, status=0):
        capsys.readouterr()
        exit_status = main(list(map(str, arguments)))
        out, error = capsys.readouterr()
        assert exit_status == status, error
        return (json.loads(out) if "--json" in arguments else out), error

    return command
