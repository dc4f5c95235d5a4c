"""Connect to MLflow, in the project's own store or on a server, and explain its failures.

MLflow takes seconds to load, so this folder imports it only where it is called.
"""

from __future__ import annotations

import socket
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from tasks.common.errors import (
    DiskFullError,
    OutOfMemoryError,
    PipelineError,
    TransientError,
    foreseen,
)
from tasks.common.logins import without_login
from tasks.config.project import ProjectFolder

if TYPE_CHECKING:
    from mlflow import MlflowClient

ABSENT = "RESOURCE_DOES_NOT_EXIST"

_NETWORK_FAULTS = {
    ConnectionRefusedError: "connection refused",
    ConnectionResetError: "connection reset",
    socket.gaierror: "its name is unknown",
    TimeoutError: "timed out",
}


def connect(project: ProjectFolder) -> tuple[MlflowClient, str]:
    """A client, and the id of the project's experiment."""
    from mlflow import MlflowClient

    from tasks.tracking import own_store

    uri, database = project.tracking_uri, _database_of(project.tracking_uri)
    project.state.mkdir(exist_ok=True)
    with FileLock(project.state / "mlflow.lock"), mlflow_errors(uri):
        if has_own_store(project):
            own_store.prepare(project.mlflow_path, project.artifacts)
        elif database and not database.exists():
            own_store.create(database)
        client = MlflowClient(tracking_uri=uri, registry_uri=uri)
        experiment = client.get_experiment_by_name(project.config.name)
        if experiment is None:
            # A server decides where artifacts go. A bare database would put them in ./mlruns.
            is_server = uri.startswith(("http", "databricks"))
            location = None if is_server else project.artifacts.as_uri()
            tags = {"mlflow.experimentKind": "custom_model_development"}
            return client, client.create_experiment(project.config.name, location, tags)
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        return client, experiment.experiment_id


@contextmanager
def reading(project: ProjectFolder) -> Iterator[MlflowClient]:
    """A client that writes nothing to the project.

    It reads a copy of the project's store, because that may have to be created or upgraded first.
    """
    from mlflow import MlflowClient

    from tasks.tracking import own_store

    uri, database = project.tracking_uri, _database_of(project.tracking_uri)
    with TemporaryDirectory(prefix="ssi-") as scratch, mlflow_errors(uri):
        if database and (has_own_store(project) or not database.exists()):
            copy = Path(scratch, database.name)
            if database.exists():
                own_store.copy(database, copy)
            own_store.prepare(copy, project.artifacts)
            uri = f"sqlite:///{copy}"
        yield MlflowClient(tracking_uri=uri, registry_uri=uri)


def has_own_store(project: ProjectFolder) -> bool:
    database = _database_of(project.tracking_uri)
    return database is not None and database.resolve() == project.mlflow_path.resolve()


@contextmanager
def mlflow_errors(uri: str) -> Iterator[None]:
    """Turn a failure of MLflow into a short message that holds no password."""
    try:
        yield
    except Exception as error:
        from mlflow.exceptions import MlflowException
        from requests import RequestException
        from sqlalchemy.exc import DBAPIError

        if not isinstance(error, MlflowException | DBAPIError | sqlite3.Error | RequestException):
            raise
        raise _explained(error, uri) from error


@contextmanager
def unless_absent() -> Iterator[None]:
    """Suppress MLflow's error that a run, model or version does not exist."""
    try:
        yield
    except Exception as error:
        if getattr(error, "error_code", None) != ABSENT:
            raise


def all_pages(search: Callable[..., Any], *arguments: Any) -> Iterator[Any]:
    """Every result of one of the client's searches, which return a page at a time."""
    token = None
    while True:
        yield from (page := search(*arguments, page_token=token))
        if not (token := page.token):
            return


def _database_of(uri: str) -> Path | None:
    return Path(uri.removeprefix("sqlite:///")) if uri.startswith("sqlite:///") else None


def _explained(error: Exception, uri: str) -> PipelineError:
    from requests import Timeout

    reason, known_faults = str(error).partition("\n")[0], _NETWORK_FAULTS | {Timeout: "timed out"}
    for cause in _causes(error):
        code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return PipelineError(
                f"MLflow's store {_database_of(uri)} is damaged. Restore it from a backup, or move "
                "it aside: 'ssi status' then lists the days to run again, which rebuilds their "
                "runs and models. The pin and past comparisons cannot be rebuilt."
            )
        if code == sqlite3.SQLITE_FULL:
            return DiskFullError(_database_of(uri))
        if getattr(cause, "sqlite_errorcode", 0) == sqlite3.SQLITE_IOERR_WRITE:
            return PipelineError(
                f"{_database_of(uri)} cannot be written. The disk, or your quota, may be full."
            )
        if isinstance(known := foreseen(cause), DiskFullError | OutOfMemoryError):
            return known
        faults = (words for kind, words in known_faults.items() if isinstance(cause, kind))
        reason = next(faults, reason)
    shown_reason = without_login(uri, reason)[:300].rstrip(".")
    return TransientError(f"MLflow at {without_login(uri)} cannot be used: {shown_reason}.")


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
