"""Records from files that are not stored, beside what the warehouse holds, which stays as it is."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import duckdb

from tasks.config import Config
from tasks.tables import RawTable, TypedTable, type_table
from tasks.warehouse import connection, deliveries, migrations, typings
from tasks.warehouse.connection import Connection
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typings import PASSING_ROWS, TypedDelivery


@contextmanager
def unchanged(path: Path) -> Iterator[Connection]:
    """The warehouse, read-only; or an empty one in memory, if the project has none."""
    if connection.exists(path):
        with connection.reading(path, wait=True) as warehouse:
            yield warehouse
        return
    with duckdb.connect() as empty:
        for script in migrations.scripts():
            empty.execute(script)
        yield empty


def typed_as_stored(
    warehouse: Connection, config: Config, stored: Sequence[Delivery]
) -> list[TypedDelivery]:
    """Like `apply_rules`, but what has to be typed again lasts only as long as the connection."""
    found = typings.already_typed(warehouse, config, stored)
    for delivery in stored:
        if delivery not in found:
            rules = config.rules(delivery.feed, delivery.day)
            table = type_table(deliveries.load(warehouse, delivery), rules)
            found[delivery] = _keep(warehouse, config, delivery, table, is_given=False)
    return [found[delivery] for delivery in stored]


def typed_as_given(
    warehouse: Connection, config: Config, feed: str, raw: RawTable
) -> tuple[TypedDelivery, TypedTable]:
    """A file as a feed's newest delivery, which every record sees whenever it was decided.

    Its rows replace the stored ones with the same `row_id`. Without one, they replace those of the
    same key or id, unless they are events and the source's dated deliveries add up.
    """
    table = type_table(raw, config.rules(feed))
    delivery = Delivery(feed, None, raw.name, "given", "given")
    return _keep(warehouse, config, delivery, table, is_given=True), table


def _keep(
    warehouse: Connection, config: Config, delivery: Delivery, table: TypedTable, *, is_given: bool
) -> TypedDelivery:
    warehouse.execute(f"CREATE TEMP TABLE IF NOT EXISTS {PASSING_ROWS} AS FROM typed_rows LIMIT 0")
    typing_id = f"passing {uuid4()}"
    typings.insert_rows(warehouse, PASSING_ROWS, typing_id, config.rules(delivery.feed), table)
    outcome = (len(table.rows), len(table.faults), table.rejection, table.notes)
    return TypedDelivery(typing_id, delivery, *outcome, is_passing=True, is_given=is_given)
