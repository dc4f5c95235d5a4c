"""The warehouse's file: it is created and migrated whole, and damage is told from other faults."""

import os

import duckdb
import numpy as np
import pytest

from tasks.common.errors import PipelineError
from tasks.erasure import compaction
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


def test_warehouse_of_a_later_duckdb_is_not_called_damaged(tmp_path):
    with connect(path := tmp_path / "w.duckdb"):
        pass
    # The second and third blocks are headers, with a checksum in word 0 and the version in word 7.
    for header in np.memmap(path, "<u8", shape=(3, 512))[1:]:
        header[7] = 99
        header[0] = np.bitwise_xor.reduce(header[1:] * np.uint64(0xBF58476D1CE4E5B9), initial=5381)
    for opened in (connect, connection.reading):
        with pytest.raises(PipelineError, match=r"later DuckDB.*Upgrade DuckDB"), opened(path):
            pass


def test_new_and_compacted_files_have_the_pinned_storage_version(tmp_path, monkeypatch):
    """The pin is moved, since it may be the installed DuckDB's default."""
    path = tmp_path / "w.duckdb"
    query = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE NOT internal"
    for module in (connection, compaction):
        monkeypatch.setattr(module, "STORAGE_VERSION", "v1.2.0")
    with connect(path) as warehouse:
        assert warehouse.execute(query).fetchall() == [("v1.2.0+",)]
        with compaction.compact(warehouse, path):
            pass
    with connect(path) as warehouse:
        assert warehouse.execute(query).fetchall() == [("v1.2.0+",)]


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
