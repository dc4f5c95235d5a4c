"""Parse files into temporary rows, to join them with the warehouse's without changing it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import duckdb
import pandas as pd

from ssi.data import outputs
from tasks.config import Config, TableRules
from tasks.tables import ChunkedTable, TableParser
from tasks.warehouse import connection, deliveries, migrations, typed_deliveries
from tasks.warehouse.connection import Connection
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typed_deliveries import TEMPORARY_ROWS, TypedDelivery
from tasks.warehouse.views import ROW_BITS


@contextmanager
def unchanged(path: Path) -> Iterator[Connection]:
    """Yield the warehouse read-only, or an empty one in memory if the project has none."""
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
    """Like `apply_rules`, but rows that must be parsed again go into a temporary table."""
    known = typed_deliveries.already_typed(warehouse, config, stored)
    for delivery in stored:
        if delivery not in known:
            rules = config.rules(delivery.source, delivery.day)
            table = deliveries.load(warehouse, delivery)
            known[delivery], _ = _parse(warehouse, delivery, table, rules)
    return [known[delivery] for delivery in stored]


def typed_as_given(
    warehouse: Connection, config: Config, source: str, table: ChunkedTable
) -> tuple[TypedDelivery, pd.DataFrame]:
    """Parse a file as a source's newest delivery, and return that with the file's faults.

    Every record sees it, whenever it was decided. Its rows replace the stored ones with the same
    `row_id`. Without a `row_id` they replace those of the same key or id, except that events are
    added if the source's dated deliveries add up.
    """
    delivery = Delivery(source, None, table.outline.name, "given", "given")
    rules, read = config.rules(source), config.model_columns
    # A file to score may lack what no model reads, such as a weight.
    unread = [
        name
        for name in rules.columns
        if rules.columns[name].role != "covariate" and name not in read
    ]
    unread += [code for name in unread if (code := outputs.code_of(name)) in rules.blanks]
    typed, faults = _parse(
        warehouse, delivery, table, rules.model_copy(update={"optional": tuple(unread)})
    )
    return replace(typed, is_given=True), faults


def keys_in(given: Sequence[TypedDelivery]) -> str:
    """Return SQL for the keys in these files, with a `place` that keeps the files' order."""
    ids = ", ".join(f"'{typed.id}'" for typed in given)  # our own ids, not the user's text
    return f"""(
        SELECT key, min((rank << {ROW_BITS}) + {TEMPORARY_ROWS}.rowid) AS place
        FROM {TEMPORARY_ROWS} JOIN unnest([{ids}]) WITH ORDINALITY AS given(typing, rank)
        USING (typing) WHERE key <> '' GROUP BY key
    )"""


def _parse(
    warehouse: Connection, delivery: Delivery, table: ChunkedTable, rules: TableRules
) -> tuple[TypedDelivery, pd.DataFrame]:
    warehouse.execute(
        f"CREATE TEMP TABLE IF NOT EXISTS {TEMPORARY_ROWS} AS FROM typed_rows LIMIT 0"
    )
    parser, typed_id, rows, listed = TableParser(table, rules), f"temporary {uuid4()}", 0, []
    for chunk in parser:
        typed_deliveries.insert_rows(warehouse, TEMPORARY_ROWS, typed_id, rules, chunk)
        rows += len(chunk.rows)
        listed.append(chunk.faults)
    faults = pd.concat(listed, ignore_index=True)
    outcome = (rows, len(faults), parser.rejection, parser.notes)
    return TypedDelivery(typed_id, delivery, *outcome, is_temporary=True), faults
