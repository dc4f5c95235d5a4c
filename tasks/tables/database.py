"""A table or a query in SQLite, DuckDB or PostgreSQL, read without the right to write."""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
import pyarrow as pa

from tasks.common.errors import DataError, Place, UsageError
from tasks.config.sources import passwords_in
from tasks.tables.files import check_cell_lengths
from tasks.tables.formats.to_text import from_batches, from_rows
from tasks.tables.raw import Hints, RawTable

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_CONNECT_SECONDS = 10

_Result = tuple[list[str], pa.Table, list[str]]


def read_database(
    url: str, *, table: str | None, query: str | None, name: str, folder: Path
) -> RawTable:
    """Read `table` or `query`. In `url`, `${NAME}` stands for that environment variable."""
    scheme, _, rest = _expand(url, name).rpartition("://")
    engine = scheme.partition("+")[0].lower()
    if engine in ("postgresql", "postgres"):
        found = _read_postgres(f"postgresql://{rest}", _statement(table, query), name)
    elif engine in ("sqlite", "duckdb", ""):
        path = folder / Path(rest.removeprefix("/") if engine else rest).expanduser()
        found = _read_embedded(path, table, query, name)
    else:
        raise UsageError(
            f"{name}: a database is sqlite:///FILE, duckdb:///FILE or postgresql://USER@HOST/NAME."
        )
    header, cells, stored = found
    hints = Hints(unit="row", stored=stored).as_text()
    raw = RawTable(name, tuple(header), cells, np.arange(1, cells.num_rows + 1), (), hints)
    check_cell_lengths(raw)
    return raw


def _expand(url: str, name: str) -> str:
    secret = {found for password in passwords_in(url) for found in _VARIABLE.findall(password)}

    def value(variable: re.Match[str]) -> str:
        if variable[1] not in os.environ:
            raise UsageError(f"{name}: the environment variable {variable[1]} is not set.")
        text = os.environ[variable[1]]
        return quote(text, safe="") if variable[1] in secret else text

    return _VARIABLE.sub(value, url)


def _statement(table: str | None, query: str | None, *, has_schemas: bool = True) -> str:
    if table is None:
        return (query or "").strip().rstrip(";")
    parts = table.split(".", 1) if has_schemas else [table]
    return "SELECT * FROM " + ".".join('"' + part.replace('"', '""') + '"' for part in parts)


def _read_embedded(path: Path, table: str | None, query: str | None, name: str) -> _Result:
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise DataError(
            f"the database file cannot be read: {error.strerror}.", Place(name)
        ) from None
    if start[8:12] == b"DUCK":
        return _read_duckdb(path, _statement(table, query), name)
    return _read_sqlite(path, _statement(table, query, has_schemas=False), name)


def _read_sqlite(path: Path, statement: str, name: str) -> _Result:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection:
            cursor = connection.execute(statement)
            header = [column[0] for column in cursor.description or ()]
            return header, *from_rows(cursor, len(header), name)
    except sqlite3.Error as error:
        raise _refused(name, "SQLite", str(error)) from None


def _read_duckdb(path: Path, statement: str, name: str) -> _Result:
    import duckdb

    settings = {"autoinstall_known_extensions": False}
    try:
        with duckdb.connect(path, read_only=True, config=settings) as connection:  # type: ignore[arg-type]
            result = connection.sql(statement)
            if result is None:
                raise DataError.of_file(name, "is not a query: it gives no rows.")
            batches = result.to_arrow_reader(65_536)
            return batches.schema.names, *from_batches(batches, batches.schema, name)
    except (duckdb.Error, OSError) as error:
        raise _refused(name, "DuckDB", str(error)) from None


def _read_postgres(url: str, statement: str, name: str) -> _Result:
    try:
        import psycopg
    except ImportError:
        raise UsageError(
            f"{name}: PostgreSQL needs its driver. Run: pip install 'ssi-pipeline[postgres]'"
        ) from None
    try:
        settings = {"connect_timeout": _CONNECT_SECONDS} | psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.Error:
        # The driver's message would quote the address, password and all.
        raise UsageError(f"{name}: the address is not postgresql://USER@HOST:PORT/NAME.") from None
    written = re.match("postgresql://[^:/]*:(.+)@", url)
    if written and unquote(written[1]) != settings.get("password"):
        # The driver took a part of the password for a host, a port or a name, and would quote it.
        raise UsageError(
            f"{name}: the password in the address has a sign such as @ or /. "
            "Give it a variable of its own, or write these as %40 and %2F."
        )
    try:
        with psycopg.connect(psycopg.conninfo.make_conninfo("", **settings)) as connection:
            connection.read_only = True
            with connection.cursor("delivery") as cursor:
                cursor.itersize = 10_000
                cursor.execute(statement.encode())
                header = [column.name for column in cursor.description or ()]
                return header, *from_rows(cursor, len(header), name)
    except psycopg.Error as error:
        said = str(error)
        for password in passwords_in(url):
            said = said.replace(password, "***").replace(unquote(password), "***")
        raise _refused(name, "PostgreSQL", said) from None


def _refused(name: str, engine: str, said: str) -> DataError:
    cause = said.strip().partition("\n")[0].rstrip(".")
    return DataError.of_file(name, "cannot be read.", f"{engine} says: {cause}.")
