"""Retention drops superseded snapshots. Its work in MLflow is tested under tracking/."""

import pytest

from tasks.common.errors import DataError
from tasks.records.join import read_records
from tasks.warehouse import connect, snapshots, transaction
from tasks.warehouse.deliveries import drop_replaced
from tests.lender import Lender, cells, day

SETTINGS = """
name: shop
key: id
response: {path: spend.csv, column: spend}
sources:
  stock: {path: "stock/{date}.csv", delivery: snapshot, columns: {items: number}}
"""


def snapshot(number):
    return f"id,items\na,{number}\nb,{number}\n"


@pytest.fixture
def shop(tmp_path, monkeypatch):
    """Snapshots of days 0 to 5, of which days 4 and 5 are kept."""
    monkeypatch.setattr("tasks.warehouse.arrivals._QUIET_SECONDS", 0)
    shop = Lender(tmp_path).configure(SETTINGS)
    shop.write("spend.csv", "id,spend\na,1\nb,2\n")
    for number in range(6):
        shop.write(f"stock/{day(number)}.csv", snapshot(number))
    shop.ingest(5)
    with connect(shop.project.warehouse_path) as warehouse, transaction(warehouse):
        snapshots.drop_superseded(warehouse, shop.project, [day(4), day(5)], day(3))
        drop_replaced(warehouse, set())
    return shop


def held(shop):
    """The snapshots that have their cells, and those that have typed rows."""
    raw = "SELECT DISTINCT day FROM deliveries JOIN cells USING (content) WHERE feed = 'stock'"
    typed = "SELECT DISTINCT numbers[1] FROM typed_rows JOIN typings USING (typing)"
    typed += " WHERE feed = 'stock'"
    with connect(shop.project.warehouse_path) as warehouse:
        days, values = (warehouse.execute(query).fetchall() for query in (raw, typed))
    return sorted((dated - day(0)).days for (dated,) in days), sorted(value for (value,) in values)


def items(shop, number):
    return cells(shop.records(number))["items"].tolist()


def test_superseded_snapshots_are_kept_once_and_past_retention_not_at_all(shop):
    assert held(shop) == ([2, 3, 4, 5], [4, 5])
    assert items(shop, 5) == [5, 5]
    assert held(shop) == ([2, 3, 4, 5], [4, 5])


def test_old_day_gets_its_snapshot_back_from_its_cells_or_its_file(shop):
    (shop.folder / f"stock/{day(3)}.csv").unlink()
    assert (items(shop, 3), items(shop, 0)) == ([3, 3], [0, 0])


def test_dropped_snapshot_is_never_taken_for_an_empty_one(shop):
    (shop.folder / f"stock/{day(0)}.csv").unlink()
    with pytest.raises(DataError, match=f"{day(0)}.csv: retention dropped the rows"):
        shop.records(0)
    typed_deliveries = {source.name: source.typed_deliveries[:4] for source in shop.ingest(5)}
    with (
        connect(shop.project.warehouse_path) as warehouse,
        pytest.raises(DataError, match="retention"),
    ):
        read_records(warehouse, shop.project.config, typed_deliveries)


def test_new_snapshot_that_equals_a_dropped_one_has_its_rows(shop):
    shop.write(f"stock/{day(6)}.csv", snapshot(0))
    assert items(shop, 6) == [0, 0]
