"""A table or a query in SQLite, DuckDB or PostgreSQL, read without the right to write."""

import os
import re
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import date
from functools import partial
from pathlib import Path
from urllib.parse import quote

from tasks.common.errors import DataError, Place, UsageError
from tasks.config.sources import passwords_in
from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable
from tasks.tables.files import check_cell_lengths
from tasks.tables.formats.encoding import decode_cell, read_embedded_text
from tasks.tables.formats.to_text import from_batches
from tasks.tables.queries import InvalidQueryError, refusal, result_of, with_day

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SQLITE_WAIT_SECONDS = 5.0
_DUCKDB_IN_USE = re.compile("set lock|another process|different configuration|already open", re.I)


def read_database(
    url: str,
    *,
    table: str | None,
    query: str | None,
    name: str,
    folder: Path,
    day: date | None = None,
    timezone: str = "UTC",
    encoding: str | None = None,
) -> ChunkedTable:
    """Read `table` or `query`. In `url`, `${NAME}` stands for that environment variable.

    `day` replaces the query's `{date}`. `timezone` is that of the session, which SQLite lacks.
    `encoding` is that of SQLite's text where it is not UTF-8.
    """
    scheme, _, address = _expand(url, name).rpartition("://")
    engine = scheme.partition("+")[0].lower()
    if engine in ("postgresql", "postgres"):
        read = partial(_postgres_reader(name), f"postgresql://{address}", timezone, name)
    elif engine in ("sqlite", "duckdb", ""):
        path = folder / Path(address.removeprefix("/") if engine else address).expanduser()
        engine = _engine_of(path, name)
        if engine == "duckdb":
            read = partial(_read_duckdb, path, timezone, name)
        else:
            read = partial(_read_sqlite, path, encoding, name)
    else:
        raise UsageError(
            f"{name}: a database is sqlite:///FILE, duckdb:///FILE or postgresql://USER@HOST/NAME."
        )
    statement = _statement(table, query, has_schemas=engine != "sqlite")
    if day is None or table is not None:
        result = read(statement)
    else:
        result = _read_day(read, statement, day, has_dates=engine != "sqlite")
    check_cell_lengths(result)
    return result


def _read_day(
    read: Callable[[str], ChunkedTable], query: str, day: date, *, has_dates: bool
) -> ChunkedTable:
    """`{date}` is a DATE where the query allows one, as in `{date} - 1`, and otherwise text."""
    as_date, as_text = with_day(query, day, as_date=has_dates), with_day(query, day, as_date=False)
    if as_date != as_text:
        with suppress(InvalidQueryError):
            return read(as_date)
    return read(as_text)


def _expand(url: str, name: str) -> str:
    secret = {
        variable for password in passwords_in(url) for variable in _VARIABLE.findall(password)
    }

    def value(variable: re.Match[str]) -> str:
        if variable[1] not in os.environ:
            raise UsageError(f"{name}: the environment variable {variable[1]} is not set.")
        text = os.environ[variable[1]]
        return quote(text, safe="") if variable[1] in secret else text

    return _VARIABLE.sub(value, url)


def _statement(table: str | None, query: str | None, *, has_schemas: bool) -> str:
    if table is None:
        return (query or "").strip().rstrip(";")
    parts = table.split(".", 1) if has_schemas else [table]
    return "SELECT * FROM " + ".".join('"' + part.replace('"', '""') + '"' for part in parts)


def _engine_of(path: Path, name: str) -> str:
    try:
        with path.open("rb") as file:
            return "duckdb" if file.read(12)[8:] == b"DUCK" else "sqlite"
    except OSError as error:
        raise DataError(
            f"the database file cannot be read: {error.strerror}.", Place(name)
        ) from None


def _read_sqlite(path: Path, declared: str | None, name: str, statement: str) -> ChunkedTable:
    def read(encoding: str | None) -> ChunkedTable:
        address = f"{path.resolve().as_uri()}?mode=ro"
        with closing(
            sqlite3.connect(address, timeout=_SQLITE_WAIT_SECONDS, uri=True)
        ) as connection:
            connection.text_factory = partial(decode_cell, otherwise=encoding)
            cursor = connection.execute(statement)
            return result_of([column[0] for column in cursor.description or ()], cursor, name)

    try:
        return read_embedded_text(read, declared, name)
    except sqlite3.Error as error:
        is_locked = getattr(error, "sqlite_errorname", "").startswith(
            ("SQLITE_BUSY", "SQLITE_LOCKED")
        )
        raise refusal(name, "SQLite", str(error), is_transient=is_locked) from None


def _read_duckdb(path: Path, timezone: str, name: str, statement: str) -> ChunkedTable:
    import duckdb

    settings = {"autoinstall_known_extensions": False}
    try:
        with duckdb.connect(path, read_only=True, config=settings) as connection:  # type: ignore[arg-type]
            connection.execute("SET SESSION TimeZone = ?", [timezone])
            result = connection.sql(statement)
            if result is None:
                raise DataError.of_file(name, "is not a query: it gives no rows.")
            batches = result.to_arrow_reader(65_536)
            return from_batches(batches, batches.schema, name, limits.CHUNKED)
    except (duckdb.Error, OSError) as error:
        raise refusal(
            name,
            "DuckDB",
            str(error),
            is_transient=bool(_DUCKDB_IN_USE.search(str(error))),
            is_invalid=isinstance(error, duckdb.BinderException | duckdb.ParserException),
        ) from None


def _postgres_reader(name: str) -> Callable[..., ChunkedTable]:
    try:
        from tasks.tables.postgres import read_postgres
    except ImportError:
        raise UsageError(
            f"{name}: PostgreSQL needs its driver. In the project's clone, run: "
            "pip install '.[postgres]'"
        ) from None
    return read_postgres
