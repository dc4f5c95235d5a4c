"""Open the warehouse briefly. DuckDB admits one writing process, so others are waited for."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from tasks.common import folders, locks
from tasks.common.errors import OutOfMemoryError, PipelineError
from tasks.warehouse import migrations

Connection = duckdb.DuckDBPyConnection

_SETTINGS = {"autoinstall_known_extensions": "false", "memory_limit": "1GB"}
_OPENINGS = 3
_WRITING_FAULTS = (
    duckdb.IOException,
    duckdb.PermissionException,
    duckdb.TransactionException,
    duckdb.FatalException,
)

logger = logging.getLogger("ssi.warehouse")


class WarehouseBusyError(PipelineError):
    """Another process holds the warehouse."""


@contextmanager
def connect(path: Path) -> Iterator[Connection]:
    """The warehouse in the latest format, created if there is none."""
    if not exists(path):
        _create(path)
    with _errors(path), _awaited(path) as connection:
        _migrate(connection, path)
        yield connection


@contextmanager
def reading(path: Path, *, wait: bool = False) -> Iterator[Connection]:
    """An existing warehouse in the format that it has. This writes nothing."""
    with _errors(path), (_awaited if wait else _open)(path, read_only=True) as connection:
        if not _known_format(connection, path):
            raise WarehouseBusyError(f"The warehouse {path} is not set up yet.")
        yield connection


def exists(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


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


def _create(path: Path) -> None:
    # The log of a warehouse that was lost would be replayed into the new one.
    path.with_name(f"{path.name}.wal").unlink(missing_ok=True)
    with (
        folders.drafted(path) as draft,
        _errors(path),
        duckdb.connect(draft, config=dict(_SETTINGS)) as connection,
    ):
        _migrate(connection, path)
        connection.execute("CHECKPOINT")


def _migrate(connection: Connection, path: Path) -> None:
    done = _known_format(connection, path)
    for number, script in enumerate(migrations.scripts()[done:], done + 1):
        with transaction(connection):
            connection.execute(script)
            connection.execute("DELETE FROM format")
            connection.execute("INSERT INTO format VALUES (?)", [number])


def _known_format(connection: Connection, path: Path) -> int:
    found, latest = migrations.format_of(connection), len(migrations.scripts())
    if found > latest:
        raise PipelineError(
            f"The warehouse {path} has format {found}, and this release reads up to "
            f"{latest}. Upgrade ssi-pipeline."
        )
    return found


def _awaited(path: Path, *, read_only: bool = False) -> Connection:
    patience = float(os.environ.get("SSI_WAIT_SECONDS", 60))
    deadline, announced = time.monotonic() + patience, False
    while True:
        try:
            return _open(path, read_only=read_only)
        except WarehouseBusyError:
            if time.monotonic() >= deadline:
                raise
        if not announced:
            logger.info("Waiting up to %.0f s for the warehouse to be closed", patience)
            announced = True
        time.sleep(0.25)


def _open(path: Path, *, read_only: bool) -> Connection:
    """DuckDB raises one kind of error for a lock and for damage, so the system is asked which."""
    for _ in range(_OPENINGS):  # The holder may let go before we ask.
        try:
            opened = duckdb.connect(path, read_only=read_only, config=dict(_SETTINGS))
            # DuckDB would draw it on standard output, among a command's results.
            return opened.execute("SET enable_progress_bar = false")
        except duckdb.ConnectionException:
            holder: str | None = "another part of this process"
        except duckdb.IOException as error:
            holder, refusal = locks.holder_of(path, to_write=not read_only), error
        if holder:
            raise WarehouseBusyError(
                f"The warehouse {path} is held open by {holder}. Close it there and run again."
            )
    raise refusal


@contextmanager
def _errors(path: Path) -> Iterator[None]:
    try:
        yield
    except duckdb.OutOfMemoryException as error:
        raise OutOfMemoryError from error
    except duckdb.Error as error:  # A wrong checksum has no class of its own.
        if exists(path) and _is_damaged(path):
            raise PipelineError(
                f"The warehouse {path} is damaged. Restore it from a backup, or move it aside: "
                "the next run then rebuilds it from the source files that are still in place. "
                "Deliveries that were archived away are only in this file, so put those back "
                "first. Published days and models are not affected."
            ) from error
        if not isinstance(error, _WRITING_FAULTS):
            raise
        cause = str(error).partition("\n")[0].rstrip(".")
        raise PipelineError(f"The warehouse {path} cannot be used: {cause}.") from error


def _is_damaged(path: Path) -> bool:
    """A full disk fails in the same way, and its owner must not be told to give the file up."""
    try:
        with _open(path, read_only=True) as connection:
            for (table,) in connection.execute("SHOW TABLES").fetchall():
                connection.execute("SELECT max(hash(t)) FROM query_table(?) t", [table]).fetchall()
    except (WarehouseBusyError, duckdb.OutOfMemoryException):
        return False
    except duckdb.Error:
        return True
    return False
