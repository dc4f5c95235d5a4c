"""Reach MLflow: the project's own store, which may have moved, or a server."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import requests
from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from sqlalchemy.exc import DBAPIError

from tasks.common.errors import TransientError
from tasks.config.project import Project

_ARTIFACTS = "artifacts"
_STORED_PLACES = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
}


@contextmanager
def mlflow_errors(uri: str) -> Iterator[None]:
    """Turn a failure of MLflow into a short message that holds no password."""
    try:
        yield
    except (MlflowException, DBAPIError, sqlite3.Error, requests.RequestException) as error:
        text = str(error)
        refused = re.search(
            r"Connection refused|timed out|Failed to resolve|Connection reset", text
        )
        cause = refused[0].lower() if refused else text.splitlines()[0][:300].rstrip(".")
        message = f"MLflow at {uri} cannot be used: {cause}."
        raise TransientError(re.sub(r"://[^/\s]*@", "://", message)) from error


def connect(project: Project) -> tuple[MlflowClient, str]:
    """A client, and the id of the project's experiment."""
    uri, database = project.tracking_uri, project.state / "mlflow.db"
    project.state.mkdir(exist_ok=True)
    # Two processes that create the store at once would crash one of them.
    with FileLock(project.state / "mlflow.lock"), mlflow_errors(uri):
        is_own = uri.startswith("sqlite:///") and Path(uri[10:]).resolve() == database.resolve()
        artifacts = (project.state / _ARTIFACTS).as_uri()
        if is_own and database.exists():
            _follow_move(database, artifacts)
        client = MlflowClient(tracking_uri=uri, registry_uri=uri)
        experiment = client.get_experiment_by_name(project.config.name)
        if experiment is None:
            # A server decides where artifacts go. A bare database would put them in ./mlruns.
            location = None if uri.startswith(("http", "databricks")) else artifacts
            tags = {"mlflow.experimentKind": "custom_model_development"}
            return client, client.create_experiment(project.config.name, location, tags)
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        return client, experiment.experiment_id


def _follow_move(database: Path, artifacts: str) -> None:
    """MLflow stores absolute paths and has no call to change them."""
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
        if "experiments" not in tables:
            return
        former = connection.execute(
            "SELECT DISTINCT artifact_location FROM experiments "
            "WHERE artifact_location LIKE ? AND artifact_location != ?",
            [f"%/.ssi/{_ARTIFACTS}", artifacts],
        ).fetchall()
        for (old,) in former:
            for table in tables & _STORED_PLACES.keys():
                column = _STORED_PLACES[table]
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": artifacts},
                )
