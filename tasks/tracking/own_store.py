"""The project's own MLflow store, a SQLite file: its creation, upgrades and moves."""

import logging
import sqlite3
import subprocess
import sys
import uuid
from contextlib import closing
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path

from alembic.script import ScriptDirectory
from mlflow import MlflowClient

from tasks.common import folders
from tasks.common.errors import PipelineError

_STORED_PLACES = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
}

logger = logging.getLogger("ssi.steps")


def prepare(database: Path, artifacts: Path) -> None:
    """Make the store fit for the installed MLflow. Cut short, this leaves it as it was."""
    if not database.exists():
        create(database)
    elif (found := _schema_of(database)) != _schemas()[0]:
        _upgrade(database, found)
    _follow_move(database, artifacts.as_uri())


def create(database: Path) -> None:
    """MLflow creates its tables one by one, and cannot go on from the middle."""
    # The journal of a store that was lost would be played back into the new one.
    database.with_name(f"{database.name}-journal").unlink(missing_ok=True)
    with folders.drafted(database) as draft:
        _create_tables(draft)


def copy(database: Path, target: Path) -> None:
    """Through SQLite, so that a change that is under way is copied whole or not at all."""
    with closing(_open(database)) as source, closing(_open(target)) as destination:
        source.backup(destination)


def _upgrade(database: Path, found: str | None) -> None:
    if found is not None and found not in _schemas():
        raise PipelineError(
            f"{database} was written by a later MLflow than {version('mlflow')}. Upgrade MLflow."
        )
    with folders.staging(database) as scratch:
        draft = scratch / database.name
        if _has_runs(database):
            backup = database.with_name(f"{database.name}.{found}.backup")
            logger.info("Upgrading MLflow's store, after copying it to %s", backup.name)
            with folders.drafted(backup) as unfinished:
                copy(database, unfinished)
            copy(database, draft)
            _run_upgrade(draft, database)
        else:
            _create_tables(draft)
        copy(draft, database)


def _create_tables(draft: Path) -> None:
    # MLflow keeps a store for each address, and would take a second draft for the first.
    unique = draft.with_name(f"{uuid.uuid4().hex}.db")
    MlflowClient(tracking_uri=f"sqlite:///{unique}").search_experiments(max_results=1)
    copy(unique, draft)


def _run_upgrade(draft: Path, database: Path) -> None:
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", f"sqlite:///{draft}"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise PipelineError(f"{database} could not be upgraded, and is unchanged: {cause}")


@cache
def _schemas() -> list[str]:
    """The revisions that the installed MLflow knows, the latest first."""
    scripts = ScriptDirectory(str(files("mlflow.store") / "db_migrations"))
    return [script.revision for script in scripts.walk_revisions()]


def _schema_of(database: Path) -> str | None:
    return _first(database, "alembic_version")


def _has_runs(database: Path) -> bool:
    return _first(database, "runs") is not None


def _first(database: Path, table: str) -> str | None:
    with closing(_open(database)) as connection:
        if table not in _tables(connection):
            return None
        return next(connection.execute(f"SELECT * FROM {table}"), [None])[0]


def _follow_move(database: Path, artifacts: str) -> None:
    """MLflow stores absolute paths and has no call to change them."""
    with closing(_open(database)) as connection, connection:
        former = connection.execute(
            "SELECT DISTINCT artifact_location FROM experiments "
            "WHERE artifact_location LIKE '%/.ssi/artifacts' AND artifact_location != ?",
            [artifacts],
        ).fetchall()
        for (old,) in former:
            for table in _tables(connection) & _STORED_PLACES.keys():
                column = _STORED_PLACES[table]
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": artifacts},
                )


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}


def _open(database: Path) -> sqlite3.Connection:
    return sqlite3.connect(database, timeout=30)
