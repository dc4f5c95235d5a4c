import datetime as dt
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import traceback
from contextlib import closing
from pathlib import Path

import duckdb
import psycopg
import pytest
from pydantic import ValidationError

from tasks.common.errors import DataError, TransientError, UsageError
from tasks.config import BaseSource, Column, TableRules
from tasks.tables import database, read_database, type_table
from tests.programs import postgres_folder

PASSWORD = "p@ss/w0rd:%41"
DAY = dt.date(2026, 1, 31)
# The databases that have types for dates.
TYPED = ["duckdb", pytest.param("postgresql", marks=pytest.mark.slow)]
SETUP = """
    CREATE TABLE "order ""items"" 100%" (id TEXT, x DECIMAL(10, 3), "select" TEXT);
    INSERT INTO "order ""items"" 100%" VALUES ('007', 1.234, '北京'), ('8', NULL, 'a');
    CREATE TABLE plain (id BIGINT, x DOUBLE PRECISION);
    INSERT INTO plain VALUES (9007199254740993, 0.1), (2, 7);
    CREATE TABLE visits (id INTEGER, moment TIMESTAMP, written TEXT, day DATE, day_text TEXT);
    INSERT INTO visits VALUES
        (1, '2026-01-30 08:00:00', '2026-01-30 08:00:00', '2026-01-30', '2026-01-30'),
        (2, '2026-01-31 23:00:00', '2026-01-31 23:00:00', '2026-01-31', '2026-01-31'),
        (3, '2026-02-01 00:00:00', '2026-02-01 00:00:00', '2026-02-01', '2026-02-01');
"""


@pytest.fixture(scope="module")
def postgres():
    """The port of a server of our own, on loopback, that asks for a password."""
    programs = postgres_folder()
    # PostgreSQL refuses to run as root, and other users cannot enter pytest's folders.
    user = "nobody" if os.geteuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        run(
            "initdb",
            "-U",
            "lender",
            "-A",
            "scram-sha-256",
            "--pwfile=password",
            "-N",
            "-E",
            "UTF8",
            "--locale=C",
        )
        run("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k ''")
        try:
            address = {"host": "127.0.0.1", "port": port, "user": "lender", "dbname": "postgres"}
            with psycopg.connect(**address, password=PASSWORD) as connection:
                connection.execute(SETUP)
            yield port
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture(params=["sqlite", "duckdb", pytest.param("postgresql", marks=pytest.mark.slow)])
def url(request, tmp_path, monkeypatch):
    if request.param == "postgresql":
        monkeypatch.setenv("SECRET", PASSWORD)
        port = request.getfixturevalue("postgres")
        return f"postgresql://lender:${{SECRET}}@127.0.0.1:{port}/postgres"
    path = tmp_path / "my data #1.db"
    if request.param == "sqlite":
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(SETUP)
    else:
        with duckdb.connect(path) as connection:
            connection.execute(SETUP)
    return f"{request.param}:///{path.name}"


@pytest.fixture
def fetch(tmp_path):
    def fetch(url, *, table=None, query=None, **categories):
        raw = read_database(url, table=table, query=query, name="cards", folder=tmp_path).whole()
        columns = {"x": Column(type="number"), **categories}
        rows = type_table(raw, TableRules(key="id", columns=columns)).rows
        return rows.fillna({"x": -1}).to_numpy().tolist()

    return fetch


def test_table_with_an_awkward_name_is_read(fetch, url):
    rows = fetch(url, table='order "items" 100%', select=Column(type="category"))
    assert rows == [["007", 1.234, "北京"], ["8", -1, "a"]]


def test_query_is_read_and_long_keys_keep_their_digits(fetch, url):
    query = "SELECT * FROM plain WHERE x < 1 AND 'a' LIKE '%';"
    assert fetch(url, query=query) == [["9007199254740993", 0.1]]
    assert fetch(url, query="SELECT * FROM plain WHERE x < 0") == []


def test_query_cannot_change_the_database(fetch, url):
    with pytest.raises(DataError, match="cards cannot be read"):
        fetch(url, query="DELETE FROM plain RETURNING *")
    assert len(fetch(url, table="plain")) == 2


def test_unknown_table_is_named(fetch, url):
    with pytest.raises(DataError, match=r"cards cannot be read.*absent"):
        fetch(url, table="absent")


def test_absent_file_is_not_created(fetch, tmp_path):
    with pytest.raises(DataError, match="No such file"):
        fetch("sqlite:///absent.db", table="plain")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_password_may_come_from_pgpassword_or_with_the_whole_address(fetch, postgres, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    monkeypatch.setenv("ADDRESS", f"postgresql://lender@127.0.0.1:{postgres}/postgres")
    assert len(fetch("${ADDRESS}", table="public.plain")) == 2


@pytest.mark.parametrize("password", ["hunter2", "hunter2%zz"])
@pytest.mark.slow
def test_failure_does_not_show_the_password(fetch, postgres, monkeypatch, password):
    monkeypatch.setenv("ADDRESS", f"postgresql://lender:{password}@127.0.0.1:{postgres}/postgres")
    with pytest.raises((DataError, UsageError)) as failure:
        fetch("${ADDRESS}", table="plain")
    assert "hunter" not in "".join(traceback.format_exception(failure.value))


@pytest.mark.parametrize("password", ["hunter/2", "2/hunter", "a@hunter"])
def test_password_that_would_pass_for_a_host_is_sent_nowhere(fetch, monkeypatch, password):
    monkeypatch.setattr(psycopg, "connect", lambda *_: pytest.fail("It connected."))
    monkeypatch.setenv("ADDRESS", f"postgresql://lender:{password}@127.0.0.1/postgres")
    with pytest.raises(UsageError, match="a variable of its own") as failure:
        fetch("${ADDRESS}", table="plain")
    assert "hunter" not in str(failure.value)


def test_unset_variable_is_named(fetch, monkeypatch):
    monkeypatch.delenv("ADDRESS", raising=False)
    with pytest.raises(UsageError, match="ADDRESS is not set"):
        fetch("${ADDRESS}", table="plain")


@pytest.mark.parametrize("address", ["postgresql://me:pw@db/x", "postgresql://db/x?password=pw"])
def test_password_is_refused_in_the_configuration(address):
    with pytest.raises(ValidationError, match="a password does not belong"):
        BaseSource(database=address, table="t")
    assert BaseSource(database=address.replace("pw", "${PW}"), table="t")


def cells(url, query, folder, **options):
    raw = read_database(
        url, table=None, query=query, name="cards", folder=folder, **options
    ).whole()
    return raw.header, raw.row(0), raw.notes


@pytest.mark.parametrize("written", ["{date}", "'{date}'", "DATE '{date}'"])
def test_day_is_put_into_the_query(url, tmp_path, written):
    query = f"SELECT {written} AS day, '5%' AS rate WHERE {written} > '2026-01-30'"
    assert cells(url, query, tmp_path, day=DAY)[1] == ["2026-01-31", "5%"]


def ids_where(condition, url, folder):
    query = f"SELECT id FROM visits WHERE {condition} ORDER BY id"
    result = read_database(url, table=None, query=query, name="v", folder=folder, day=DAY)
    return "".join(result.whole().cells[0].to_pylist())


def test_day_selects_no_later_row_however_it_is_written(url, tmp_path):
    expected = {
        "moment <= '{date} 23:59:59'": "12",
        "written <= '{date} 23:59:59'": "12",
        "written LIKE '{date}%'": "2",
        "moment BETWEEN {date} AND '{date} 23:59:59'": "2",
        "day <= {date}": "12",
        "day = '{date}'": "2",
        "day_text = '{date}'": "2",
        "day_text <= {date}": "12",
        "day_text LIKE '{date}'": "2",
        "/* Ann's */ day = {date} -- Bo's {date}\n AND 'it''s {date}' = 'it''s 2026-01-31'": "2",
    }
    assert {where: ids_where(where, url, tmp_path) for where in expected} == expected


@pytest.mark.parametrize("url", TYPED, indirect=True)
def test_day_is_a_date_to_count_with(url, tmp_path):
    for start in (
        "{date} - 1",
        "'{date}' - INTERVAL '1 day'",
        "TIMESTAMP '{date}' - INTERVAL '1 day'",
    ):
        assert ids_where(f"day = {start}", url, tmp_path) == "1"


@pytest.mark.parametrize("url", TYPED, indirect=True)
@pytest.mark.parametrize(("timezone", "day"), [("Asia/Tokyo", "02-01"), ("America/Lima", "01-31")])
def test_dates_follow_the_given_time_zone(url, tmp_path, timezone, day):
    moment = "'2026-01-31 20:00:00+00'::timestamptz"
    query = f"SELECT {moment}::date AS a, {moment} AS b, {moment} <= '{{date}} 23:59:59' AS c"
    cast, returned, is_due = cells(url, query, tmp_path, day=DAY, timezone=timezone)[1]
    assert cast == returned[:10] == f"2026-{day}"
    assert dt.datetime.fromisoformat(returned) == dt.datetime(2026, 1, 31, 20, tzinfo=dt.UTC)
    assert is_due == str(day == "01-31").lower()


@pytest.mark.parametrize("url", TYPED, indirect=True)
def test_moment_that_python_cannot_hold_refuses_no_table(url, tmp_path):
    kinds = ("timestamp", "timestamptz", "date")
    query = ", ".join(f"'{sign}infinity'::{kind}" for kind in kinds for sign in ("", "-"))
    row = cells(url, f"SELECT '2026-01-31'::date, '24:00'::time, {query}", tmp_path)[1]
    assert row[0] == "2026-01-31"
    assert row[2:] == ["infinity", "-infinity"] * 3


@pytest.mark.slow
def test_text_in_a_database_without_an_encoding_is_read(postgres, tmp_path, monkeypatch):
    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    server = f"postgresql://lender@127.0.0.1:{postgres}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute("CREATE DATABASE old ENCODING 'SQL_ASCII' TEMPLATE template0")
    with psycopg.connect(f"{server}/old") as connection:
        connection.execute("CREATE TABLE new AS SELECT '北京' AS größe".encode())
        connection.execute("CREATE TABLE legacy AS SELECT 'Köln' AS town".encode("cp1252"))
    assert cells(f"{server}/old", "TABLE new", tmp_path) == (("größe",), ["北京"], ())
    _, row, notes = cells(f"{server}/old", "TABLE legacy", tmp_path)
    assert (row, notes) == (["Köln"], ("cards is not UTF-8, and was read as Windows-1252.",))
    assert cells(f"{server}/old?client_encoding=WIN1251", "TABLE legacy", tmp_path)[1] == ["Kцln"]


@pytest.mark.parametrize("url", ["sqlite"], indirect=True)
def test_sqlite_text_that_is_not_utf8_is_read_and_said(url, tmp_path):
    query = "SELECT CAST(x'4bf66c6e' AS TEXT), 'Zürich'"
    _, row, notes = cells(url, query, tmp_path)
    assert row == ["Köln", "Zürich"]
    assert "Windows-1252" in notes[0]
    assert cells(url, query, tmp_path, encoding="cp1251")[1:] == (["Kцln", "Zürich"], ())


def test_refused_connection_may_be_retried(fetch):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(TransientError, match="cards cannot be read"):
            fetch(f"postgresql://me@127.0.0.1:{unheard.getsockname()[1]}/x", table="plain")


@pytest.mark.parametrize("url", ["sqlite", "duckdb"], indirect=True)
def test_locked_file_may_be_retried(fetch, url, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "_SQLITE_WAIT_SECONDS", 0)
    module = "duckdb" if "duckdb" in url else "sqlite3"
    hold = (
        f"import {module}; held = {module}.connect('my data #1.db');"
        f"held.execute('BEGIN {'EXCLUSIVE' * (module == 'sqlite3')}'); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(TransientError, match="lock"):
            fetch(url, table="plain")
        writer.communicate(b"\n")
    assert len(fetch(url, table="plain")) == 2
