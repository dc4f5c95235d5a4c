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

_PATH_COLUMNS = {
    "experiments": "artifact_location",
    "runs": "artifact_uri",
    "logged_models": "artifact_location",
}

logger = logging.getLogger("ssi.steps")


def prepare(database: Path, artifacts: Path) -> None:
    """Create, upgrade or relocate the store, as needed. An interruption leaves it unchanged."""
    if not database.exists():
        create(database)
    elif (schema := _schema_of(database)) != _schemas()[0]:
        _upgrade(database, schema)
    _follow_move(database, artifacts.as_uri())


def create(database: Path) -> None:
    """Create the store atomically: MLflow cannot finish one that it left half made."""
    # The journal of a store that was lost would be played back into the new one.
    database.with_name(f"{database.name}-journal").unlink(missing_ok=True)
    with folders.drafted(database) as temporary:
        _create_tables(temporary)


def copy(database: Path, target: Path) -> None:
    """Copy a store through SQLite, so that the copy never has half a transaction."""
    with closing(_open(database)) as source, closing(_open(target)) as destination:
        source.backup(destination)


def _upgrade(database: Path, schema: str | None) -> None:
    if schema is not None and schema not in _schemas():
        raise PipelineError(
            f"{database} was written by a later MLflow than {version('mlflow')}. Upgrade MLflow."
        )
    with folders.staging(database) as scratch:
        temporary = scratch / database.name
        if _has_runs(database):
            backup = database.with_name(f"{database.name}.{schema}.backup")
            logger.info("Upgrading MLflow's store, after copying it to %s", backup.name)
            with folders.drafted(backup) as unfinished:
                copy(database, unfinished)
            copy(database, temporary)
            _run_upgrade(temporary, database)
        else:
            _create_tables(temporary)
        copy(temporary, database)


def _create_tables(temporary: Path) -> None:
    # MLflow caches a store by its address, and would create no tables at one that it has seen.
    unique = temporary.with_name(f"{uuid.uuid4().hex}.db")
    MlflowClient(tracking_uri=f"sqlite:///{unique}").search_experiments(max_results=1)
    copy(unique, temporary)


def _run_upgrade(temporary: Path, database: Path) -> None:
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", f"sqlite:///{temporary}"]
    upgrade = subprocess.run(command, capture_output=True, text=True, check=False)
    if upgrade.returncode:
        cause = upgrade.stderr.strip().rpartition("\n")[2]
        raise PipelineError(f"{database} could not be upgraded, and is unchanged: {cause}")


@cache
def _schemas() -> list[str]:
    """The revisions that the installed MLflow knows, the latest first."""
    scripts = ScriptDirectory(str(files("mlflow.store") / "db_migrations"))
    return [script.revision for script in scripts.walk_revisions()]


def _schema_of(database: Path) -> str | None:
    return _first_value(database, "alembic_version")


def _has_runs(database: Path) -> bool:
    return _first_value(database, "runs") is not None


def _first_value(database: Path, table: str) -> str | None:
    with closing(_open(database)) as connection:
        if table not in _tables(connection):
            return None
        return next(connection.execute(f"SELECT * FROM {table}"), [None])[0]


def _follow_move(database: Path, artifacts: str) -> None:
    """Point the stored paths at `artifacts`. They are absolute, and MLflow cannot change them."""
    with closing(_open(database)) as connection, connection:
        former = connection.execute(
            "SELECT DISTINCT artifact_location FROM experiments "
            "WHERE artifact_location LIKE '%/.ssi/artifacts' AND artifact_location != ?",
            [artifacts],
        ).fetchall()
        for (old,) in former:
            for table in _tables(connection) & _PATH_COLUMNS.keys():
                column = _PATH_COLUMNS[table]
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": artifacts},
                )


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}


def _open(database: Path) -> sqlite3.Connection:
    return sqlite3.connect(database, timeout=30)
