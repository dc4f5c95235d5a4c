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

# The file format of the oldest DuckDB that we support. Without it, a new file gets the installed
# DuckDB's format, which an older one cannot open.
STORAGE_VERSION = "v2.0.0"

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
    with _errors(path), _open_when_free(path) as connection:
        _migrate(connection, path)
        yield connection


@contextmanager
def reading(path: Path, *, wait: bool = False) -> Iterator[Connection]:
    """An existing warehouse in the format that it has. This writes nothing."""
    with _errors(path), (_open_when_free if wait else _open)(path, read_only=True) as connection:
        if not _known_format(connection, path):
            raise WarehouseBusyError(f"The warehouse {path} is not set up yet.")
        yield connection


def exists(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    """Commit what the block writes, or roll it back if the block fails."""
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
        duckdb.connect(
            draft, config={**_SETTINGS, "storage_compatibility_version": STORAGE_VERSION}
        ) as connection,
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
    stored, latest = migrations.format_of(connection), len(migrations.scripts())
    if stored > latest:
        raise PipelineError(
            f"The warehouse {path} has format {stored}, and this release reads up to "
            f"{latest}. Upgrade ssi-pipeline."
        )
    return stored


def _open_when_free(path: Path, *, read_only: bool = False) -> Connection:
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
    """Connect once, or raise `WarehouseBusyError` if the file is locked.

    DuckDB raises the same error for a lock and for damage, so the operating system is asked.
    """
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
    """Turn DuckDB's errors about the file into messages that name the cause."""
    try:
        yield
    except duckdb.OutOfMemoryException as error:
        raise OutOfMemoryError from error
    except duckdb.Error as error:  # A wrong checksum has no class of its own.
        if "newer version of DuckDB" in str(error):
            raise PipelineError(
                f"The warehouse {path} was written by a later DuckDB than {duckdb.__version__}, "
                "which is installed. Upgrade DuckDB, and leave the file where it is."
            ) from error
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
    """Whether any table cannot be read. A full disk raises the same errors as damage does."""
    try:
        with _open(path, read_only=True) as connection:
            for (table,) in connection.execute("SHOW TABLES").fetchall():
                connection.execute("SELECT max(hash(t)) FROM query_table(?) t", [table]).fetchall()
    except (WarehouseBusyError, duckdb.OutOfMemoryException):
        return False
    except duckdb.Error:
        return True
    return False
