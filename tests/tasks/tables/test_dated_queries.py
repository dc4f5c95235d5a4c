"""What `ingest` stores of a query with {date}."""

import sqlite3
from contextlib import closing

import duckdb
import pytest

from tasks.common.hashing import digest
from tasks.warehouse import connect, query_intake
from tests.lender import Lender


def project(folder, query, **settings):
    lender = Lender(folder)
    source = {"database": "b.db", "query": query, "columns": {"x": "number"}}
    response = {"database": "b.db", "query": "SELECT 'a' AS id, 1 AS y", "column": "y"}
    return lender.configure(
        {"name": "a", "key": "id", "response": response, "sources": {"b": source}} | settings
    )


def rows_by_day(lender, number):
    source = next(source for source in lender.ingest(number) if source.name == "b")
    return [typed.rows for typed in source.typed_deliveries]


def test_days_stored_without_their_date_are_queried_again_once(tmp_path, monkeypatch):
    query = """SELECT * FROM t WHERE "at" <= '{date} 23:59:59'"""
    lender = project(tmp_path, query)
    with closing(sqlite3.connect(tmp_path / "b.db", isolation_level=None)) as database:
        database.execute("""CREATE TABLE t (id, "at", x)""")
        database.execute(
            "INSERT INTO t VALUES ('a', '2026-01-01 12:00', 1), ('b', '2026-01-03', 2)"
        )
        with monkeypatch.context() as patch:
            patch.setattr("tasks.tables.database.with_day", lambda query, *_, **__: query)
            assert rows_by_day(lender, 0) == [2]
        with connect(lender.project.warehouse_path) as warehouse:
            warehouse.execute("UPDATE deliveries SET signature = ?", [digest(query)])
        assert rows_by_day(lender, 1) == [1, 1]
        monkeypatch.setattr(query_intake, "_store_result", lambda *given: asked.append(given[3]))
        asked = []
        lender.ingest(1)
    assert asked == [None]


@pytest.mark.parametrize(("timezone", "rows"), [("Asia/Tokyo", 0), ("America/Lima", 1)])
def test_query_runs_in_the_projects_time_zone(tmp_path, timezone, rows):
    with duckdb.connect(tmp_path / "b.db") as database:
        database.execute(
            "CREATE TABLE t AS SELECT 'a' AS id, '2026-01-01 20:00:00Z'::timestamptz AS m, 1 AS x"
        )
    lender = project(tmp_path, "SELECT * FROM t WHERE m::date = {date}", timezone=timezone)
    assert rows_by_day(lender, 0) == [rows]
