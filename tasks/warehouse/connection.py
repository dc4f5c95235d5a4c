"""Open the warehouse briefly. DuckDB admits one writing process, so others are waited for."""

import logging
import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import duckdb

from tasks.common.errors import PipelineError

Connection = duckdb.DuckDBPyConnection

FORMAT_VERSION = 1
_SETTINGS = {"autoinstall_known_extensions": "false", "memory_limit": "1GB"}

logger = logging.getLogger("ssi.warehouse")


class WarehouseBusyError(PipelineError):
    """Another process holds the warehouse."""


@contextmanager
def connect(path: Path, patience: float | None = None) -> Iterator[Connection]:
    if patience is None:
        patience = float(os.environ.get("SSI_WAIT_SECONDS", 60))
    try:
        with _open(path, patience) as connection:
            _prepare(connection, path)
            yield connection
    except (duckdb.IOException, duckdb.PermissionException, duckdb.TransactionException) as error:
        raise PipelineError(f"The warehouse {path} cannot be used: {error}") from error


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    """What the block writes is kept whole, or not at all."""
    connection.begin()
    try:
        yield
    except BaseException:
        connection.rollback()
        raise
    connection.commit()


def _open(path: Path, patience: float) -> Connection:
    path.parent.mkdir(parents=True, exist_ok=True)
    deadline, announced = time.monotonic() + patience, False
    while True:
        try:
            return duckdb.connect(path, config=dict(_SETTINGS))
        except duckdb.IOException as error:
            if "lock" not in str(error).replace(str(path), "").lower():
                raise
            found = re.search(r"PID (\d+)", str(error))
        holder = f"process {found[1]}" if found else "another process"
        if time.monotonic() >= deadline:
            raise WarehouseBusyError(
                f"The warehouse {path} is held open by {holder}. Close it there and run again."
            )
        if not announced:
            logger.info("Waiting up to %.0f s for %s to close the warehouse", patience, holder)
            announced = True
        time.sleep(0.25)


def _prepare(connection: Connection, path: Path) -> None:
    try:
        [(version,)] = connection.execute("SELECT version FROM format").fetchall()
    except duckdb.CatalogException:
        with transaction(connection):
            connection.execute(files(__package__).joinpath("schema.sql").read_text("utf-8"))
            connection.execute("INSERT INTO format VALUES (?)", [FORMAT_VERSION])
        return
    if version > FORMAT_VERSION:
        raise PipelineError(
            f"The warehouse {path} has format {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade ssi-pipeline."
        )
