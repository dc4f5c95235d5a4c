"""The warehouse's file: it is created and migrated whole, and damage is told from other faults."""

import os

import duckdb
import pytest

from tasks.common.errors import PipelineError
from tasks.warehouse import connect, connection, migrations


def fail_last(monkeypatch):
    scripts = [*migrations.scripts(), "CREATE TABLE half (x INTEGER); SELECT error('cut short')"]
    monkeypatch.setattr(migrations, "scripts", lambda: scripts)


def test_creation_that_is_cut_short_leaves_no_file(tmp_path, monkeypatch):
    fail_last(monkeypatch)
    with pytest.raises(duckdb.Error, match="cut short"), connect(tmp_path / "w.duckdb"):
        pass
    assert list(tmp_path.iterdir()) == []


def test_migration_that_is_cut_short_leaves_the_format_before_it(released, monkeypatch):
    path, latest = released.project.warehouse_path, len(migrations.scripts())
    fail_last(monkeypatch)
    with pytest.raises(duckdb.Error, match="cut short"), connect(path):
        pass
    with connection.reading(path) as warehouse:
        assert migrations.format_of(warehouse) == latest
        assert ("half",) not in warehouse.execute("SHOW TABLES").fetchall()
        assert warehouse.execute("SELECT count(*) FROM deliveries").fetchall() == [(8,)]


def test_empty_file_of_a_killed_first_run_is_replaced(clinic):
    clinic.project.state.mkdir()
    clinic.project.warehouse_path.touch()
    assert len(clinic.records(1)) == 180


@pytest.mark.parametrize("kept_bytes", [0, 5_000, 300_000])
@pytest.mark.parametrize("rest", ["cut", "overwritten"])
def test_damaged_warehouse_is_named_with_what_can_be_rebuilt(released, kept_bytes, rest):
    path = released.project.warehouse_path
    whole = path.read_bytes()
    path.write_bytes(
        whole[:kept_bytes] + os.urandom(9 if rest == "cut" else len(whole) - kept_bytes)
    )
    with pytest.raises(PipelineError, match=r"warehouse\.duckdb is damaged.*rebuilds.*archived"):
        released.records(2)


def test_files_are_read_again_when_the_reader_has_changed(clinic):
    clinic.ingest(1)
    with connect(clinic.project.warehouse_path) as warehouse:
        warehouse.execute("UPDATE contents SET reader = 'older'")
        warehouse.execute("DELETE FROM cells WHERE position = 0")
    assert len(clinic.records(1)) == 180
    with connect(clinic.project.warehouse_path) as warehouse:
        [(cells,)] = warehouse.execute("SELECT count(*) FROM cells").fetchall()
    assert cells == sum(
        len(clinic.delivered(source, 1)) for source in ("lab", "ward", "survey", "cost")
    )
