"""Records from files that are not stored, beside what the warehouse holds, which stays as it is."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import duckdb
import pandas as pd

from tasks.config import Config, TableRules
from tasks.tables import ChunkedTable, TableParser
from tasks.warehouse import connection, deliveries, migrations, typed_deliveries
from tasks.warehouse.connection import Connection
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typed_deliveries import PASSING_ROWS, TypedDelivery
from tasks.warehouse.views import ROW_BITS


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
    found = typed_deliveries.already_typed(warehouse, config, stored)
    for delivery in stored:
        if delivery not in found:
            rules = config.rules(delivery.source, delivery.day)
            table = deliveries.load(warehouse, delivery)
            found[delivery], _ = _keep(warehouse, delivery, table, rules)
    return [found[delivery] for delivery in stored]


def typed_as_given(
    warehouse: Connection, config: Config, source: str, table: ChunkedTable
) -> tuple[TypedDelivery, pd.DataFrame]:
    """A file as a source's newest delivery, which every record sees whenever it was decided.

    Its rows replace the stored ones with the same `row_id`. Without one, they replace those of the
    same key or id, unless they are events and the source's dated deliveries add up. Its faults are
    returned too.
    """
    delivery = Delivery(source, None, table.outline.name, "given", "given")
    typed, faults = _keep(warehouse, delivery, table, config.rules(source))
    return replace(typed, is_given=True), faults


def keys_in(given: Sequence[TypedDelivery]) -> str:
    """SQL for the keys of these files, with a `place` that keeps the order in which they came."""
    ids = ", ".join(f"'{typed.id}'" for typed in given)  # of our own making
    return f"""(
        SELECT key, min((rank << {ROW_BITS}) + {PASSING_ROWS}.rowid) AS place
        FROM {PASSING_ROWS} JOIN unnest([{ids}]) WITH ORDINALITY AS given(typing, rank)
        USING (typing) WHERE key <> '' GROUP BY key
    )"""


def _keep(
    warehouse: Connection, delivery: Delivery, table: ChunkedTable, rules: TableRules
) -> tuple[TypedDelivery, pd.DataFrame]:
    warehouse.execute(f"CREATE TEMP TABLE IF NOT EXISTS {PASSING_ROWS} AS FROM typed_rows LIMIT 0")
    typing, typing_id, rows, listed = TableParser(table, rules), f"passing {uuid4()}", 0, []
    for chunk in typing:
        typed_deliveries.insert_rows(warehouse, PASSING_ROWS, typing_id, rules, chunk)
        rows += len(chunk.rows)
        listed.append(chunk.faults)
    faults = pd.concat(listed, ignore_index=True)
    outcome = (rows, len(faults), typing.rejection, typing.notes)
    return TypedDelivery(typing_id, delivery, *outcome, is_passing=True), faults
