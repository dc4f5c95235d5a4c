"""A table or a query in SQLite, DuckDB or PostgreSQL, read without the right to write."""

import os
import re
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path
from urllib.parse import quote

from tasks.common.errors import DataError, Place, UsageError
from tasks.config.sources import passwords_in
from tasks.tables import limits
from tasks.tables.chunks import ChunkedTable
from tasks.tables.files import check_cell_lengths
from tasks.tables.formats.encoding import FALLBACK_ENCODING
from tasks.tables.formats.to_text import from_batches
from tasks.tables.queries import refusal, result_of, with_guessed_encoding

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_DAY = re.compile(r"(?i:\bdate\s+)?'\{date\}'|\{date\}")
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
) -> ChunkedTable:
    """Read `table` or `query`. In `url`, `${NAME}` stands for that environment variable.

    `day` is bound as a parameter wherever the query has `{date}`.
    """
    scheme, _, rest = _expand(url, name).rpartition("://")
    engine = scheme.partition("+")[0].lower()
    day = day if query and _DAY.search(query) else None
    if engine in ("postgresql", "postgres"):
        found = _read_postgres(f"postgresql://{rest}", _statement(table, query), day, name)
    elif engine in ("sqlite", "duckdb", ""):
        path = folder / Path(rest.removeprefix("/") if engine else rest).expanduser()
        found = _read_embedded(path, table, query, day, name)
    else:
        raise UsageError(
            f"{name}: a database is sqlite:///FILE, duckdb:///FILE or postgresql://USER@HOST/NAME."
        )
    check_cell_lengths(found)
    return found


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


def _read_embedded(
    path: Path, table: str | None, query: str | None, day: date | None, name: str
) -> ChunkedTable:
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise DataError(
            f"the database file cannot be read: {error.strerror}.", Place(name)
        ) from None
    if start[8:12] == b"DUCK":
        return _read_duckdb(path, _statement(table, query), day, name)
    return _read_sqlite(path, _statement(table, query, has_schemas=False), day, name)


def _read_sqlite(path: Path, statement: str, day: date | None, name: str) -> ChunkedTable:
    is_utf8 = True

    def decoded(text: bytes) -> str:
        """SQLite stores as text whatever bytes it is given."""
        nonlocal is_utf8
        try:
            return text.decode()
        except UnicodeDecodeError:
            is_utf8 = False
            return text.decode(FALLBACK_ENCODING, "backslashreplace")

    address = f"{path.resolve().as_uri()}?mode=ro"
    try:
        with closing(
            sqlite3.connect(address, timeout=_SQLITE_WAIT_SECONDS, uri=True)
        ) as connection:
            connection.text_factory = decoded
            if day:
                cursor = connection.execute(_DAY.sub(":day", statement), {"day": day.isoformat()})
            else:
                cursor = connection.execute(statement)
            result = result_of([column[0] for column in cursor.description or ()], cursor, name)
    except sqlite3.Error as error:
        is_locked = getattr(error, "sqlite_errorname", "").startswith(
            ("SQLITE_BUSY", "SQLITE_LOCKED")
        )
        raise refusal(name, "SQLite", str(error), is_transient=is_locked) from None
    return result if is_utf8 else with_guessed_encoding(result)


def _read_duckdb(path: Path, statement: str, day: date | None, name: str) -> ChunkedTable:
    import duckdb

    settings = {"autoinstall_known_extensions": False}
    try:
        with duckdb.connect(path, read_only=True, config=settings) as connection:  # type: ignore[arg-type]
            if day:
                result = connection.sql(_DAY.sub("$day", statement), params={"day": day})
            else:
                result = connection.sql(statement)
            if result is None:
                raise DataError.of_file(name, "is not a query: it gives no rows.")
            batches = result.to_arrow_reader(65_536)
            return from_batches(batches, batches.schema, name, limits.IN_PIECES)
    except (duckdb.Error, OSError) as error:
        is_locked = bool(_DUCKDB_IN_USE.search(str(error)))
        raise refusal(name, "DuckDB", str(error), is_transient=is_locked) from None


def _read_postgres(url: str, statement: str, day: date | None, name: str) -> ChunkedTable:
    try:
        from tasks.tables.postgres import read_postgres
    except ImportError:
        raise UsageError(
            f"{name}: PostgreSQL needs its driver. In the project's clone, run: "
            "pip install '.[postgres]'"
        ) from None
    if day is None:
        return read_postgres(url, statement, {}, name)
    return read_postgres(url, _DAY.sub("%(day)s", statement.replace("%", "%%")), {"day": day}, name)
