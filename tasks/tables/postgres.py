"""PostgreSQL, whose driver is installed only by those who need it."""

import re
from typing import Any
from urllib.parse import unquote

import psycopg
from psycopg.abc import AdaptContext, Buffer
from psycopg.adapt import Loader
from psycopg.pq import Format

from tasks.common.errors import DataError, UsageError
from tasks.config.sources import passwords_in
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.encoding import read_embedded_text
from tasks.tables.queries import refusal, result_of

_CONNECT_SECONDS = 10
_LOCK_SECONDS = 60
# Python has no infinite date, no year before 1 and no time 24:00.
_WIDER_THAN_PYTHON = ("date", "time", "timetz", "timestamp", "timestamptz", "interval")
# A lost connection, a deadlock, a lack of resources, a lock, or a server that is shutting down.
_TRANSIENT_STATES = ("08", "40", "53", "55P03", "57P0")
# A failure to connect has no such code, but only its text.
_LASTING = re.compile(r"FATAL:(?!.*(database system is|too many|connection slots))|password")


def read_postgres(url: str, timezone: str, name: str, statement: str) -> ChunkedTable:
    settings = _settings(url, name)

    def read(guess: str | None) -> ChunkedTable:
        # The server converts its text, but one in SQL_ASCII holds whatever its clients sent.
        encoding = {"client_encoding": guess or "UTF8"}
        try:
            return _fetch(encoding | settings, timezone, statement, name)
        except (psycopg.errors.CharacterNotInRepertoire, UnicodeError) as error:
            if not guess:
                raise UnicodeError from error
            advice = "Name its encoding at the end of the address, as in ?client_encoding=WIN1251."
            raise DataError.of_file(name, f"has text that cannot be decoded. {advice}") from None

    try:
        return read_embedded_text(read, None, name)
    except psycopg.Error as error:
        message = str(error)
        for password in passwords_in(url):
            message = message.replace(password, "***").replace(unquote(password), "***")
        raise refusal(
            name,
            "PostgreSQL",
            message,
            is_transient=_is_transient(error),
            is_invalid=isinstance(error, psycopg.ProgrammingError),
        ) from None


def _settings(url: str, name: str) -> dict[str, Any]:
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
    return settings


def _fetch(settings: dict[str, Any], timezone: str, statement: str, name: str) -> ChunkedTable:
    with psycopg.connect(psycopg.conninfo.make_conninfo("", **settings)) as connection:
        connection.read_only = True
        connection.execute(f"SET LOCAL lock_timeout = '{_LOCK_SECONDS}s'".encode())
        connection.execute("SELECT set_config('TimeZone', %s, true)", [timezone])
        for kind in _WIDER_THAN_PYTHON:
            connection.adapters.register_loader(kind, _ValueOrText)
        with connection.cursor("delivery") as cursor:
            cursor.itersize = 10_000
            cursor.execute(statement.encode(connection.info.encoding))
            return result_of([column.name for column in cursor.description or ()], cursor, name)


class _ValueOrText(Loader):
    """The driver's own value, or else the server's text, such as `infinity`."""

    def __init__(self, oid: int, context: AdaptContext | None = None) -> None:
        super().__init__(oid, context)
        usual = psycopg.adapters.get_loader(oid, Format.TEXT)
        assert usual is not None
        self._usual = usual(oid, context)

    def load(self, data: Buffer) -> Any:
        try:
            return self._usual.load(data)
        except (psycopg.DataError, NotImplementedError, OverflowError):
            return bytes(data).decode()


def _is_transient(error: psycopg.Error) -> bool:
    if error.sqlstate:
        return error.sqlstate.startswith(_TRANSIENT_STATES)
    return isinstance(error, psycopg.OperationalError) and not _LASTING.search(str(error))
