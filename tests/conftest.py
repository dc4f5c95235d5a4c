import json
import logging
import os
import shutil
import signal
import tempfile
from functools import partial

import pytest

import flows  # noqa: F401  (switches telemetry off before any library is imported)
from flows.cli import main
from flows.services import embedded_server
from flows.shared.startup import long_lived
from tests.clinic import Clinic
from tests.released.answers import unpack

# The tests must never reach a developer's own servers or Prefect profile.
for name in [name for name in os.environ if name.startswith("PREFECT_API_")]:
    del os.environ[name]
os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ["PREFECT_HOME"] = PREFECT_HOME = tempfile.mkdtemp(prefix="ssi-tests-")

# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with long_lived():
        return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that need a server as slow, and start with the files that have slow tests.

    The short files then come last, so the workers finish together.
    """
    for item in items:
        if {"prefect_server", "postgres"} & set(item.fixturenames) or "services" in item.path.parts:
            item.add_marker(pytest.mark.slow)
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow_files)


def pytest_unconfigure():
    shutil.rmtree(PREFECT_HOME, ignore_errors=True)


@pytest.fixture(scope="session", autouse=True)
def quiet_seconds():
    """Ingest a fresh file without waiting for its writer. Gives the wait that a user gets."""
    from tasks.warehouse import arrivals

    usual = arrivals._QUIET_SECONDS
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrivals, "_QUIET_SECONDS", 0)
        yield usual


@pytest.fixture(scope="session", autouse=True)
def empty_store(tmp_path_factory):
    """Let MLflow create its tables once, and copy them into each new project."""
    from tasks.tracking import own_store

    create, empty = own_store._create_tables, tmp_path_factory.mktemp("store") / "empty.db"

    def copy_tables(target):
        if not empty.exists():
            create(empty)
        own_store.copy(empty, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(own_store, "_create_tables", copy_tables)
        yield


@pytest.fixture(scope="session")
def compiled_data_docs(tmp_path_factory):
    """Compile the templates of Data Docs once. Great Expectations would do so on every day."""
    from great_expectations.render.view import view
    from jinja2 import Environment, FileSystemBytecodeCache

    cache = FileSystemBytecodeCache(tmp_path_factory.mktemp("templates"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(view, "Environment", partial(Environment, bytecode_cache=cache))
        yield


@pytest.fixture(scope="session")
def prefect_server(tmp_path_factory, compiled_data_docs):
    """One real server for all tests. Gives the environment in which a command would use it."""
    before = dict(os.environ)
    with embedded_server(tmp_path_factory.mktemp("prefect")) as ready:
        settings = {name: value for name, value in os.environ.items() if before.get(name) != value}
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
    return Clinic(unpack("0.1.0", tmp_path / "released"))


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
