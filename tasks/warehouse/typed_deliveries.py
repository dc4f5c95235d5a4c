"""Parse stored deliveries by the configured rules, and keep the rows until the rules change."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from tasks.common.errors import DataError
from tasks.common.hashing import digest
from tasks.config import Config, TableRules
from tasks.tables import TableParser, TypedTable
from tasks.warehouse import deliveries
from tasks.warehouse.connection import Connection, transaction
from tasks.warehouse.deliveries import Delivery

# A temporary table like `typed_rows`.
TEMPORARY_ROWS = "temporary_rows"


@dataclass(frozen=True)
class TypedDelivery:
    """The outcome of parsing one delivery. Its rows are in the warehouse under `id`."""

    id: str
    delivery: Delivery
    rows: int
    faults: int
    rejection: DataError | None
    notes: tuple[str, ...]
    is_temporary: bool = False  # whether its rows are in `TEMPORARY_ROWS`
    is_given: bool = False  # whether it is a file to score, rather than the project's delivery


def apply_rules(
    connection: Connection, config: Config, given: Sequence[Delivery]
) -> list[TypedDelivery]:
    """Return the deliveries parsed. Those with no current typed rows are parsed and stored now."""
    known = already_typed(connection, config, given)
    for delivery in given:
        if delivery not in known:
            rules = config.rules(delivery.source, delivery.day)
            parser = TableParser(deliveries.load(connection, delivery), rules)
            with transaction(connection):
                _store(connection, _id_of(config, delivery), delivery, rules, parser)
            known |= already_typed(connection, config, [delivery])
    return [known[delivery] for delivery in given]


def already_typed(
    connection: Connection, config: Config, given: Sequence[Delivery]
) -> dict[Delivery, TypedDelivery]:
    """Return the deliveries whose typed rows were made by the present rules and code."""
    ids = {delivery: _id_of(config, delivery) for delivery in given}
    known = _outcomes(connection, list(ids.values()))
    return {
        delivery: TypedDelivery(typed_id, delivery, *known[typed_id])
        for delivery, typed_id in ids.items()
        if typed_id in known
    }


def quarantine(connection: Connection, typed_deliveries: Sequence[TypedDelivery]) -> pd.DataFrame:
    """Return every bad cell and row of these deliveries."""
    faulty = [typed for typed in typed_deliveries if typed.faults]
    return connection.execute(
        """
        SELECT source, file, line, "column", value, reason, key
        FROM faults JOIN (
            SELECT unnest(?::VARCHAR[]) AS typing, unnest(?::VARCHAR[]) AS source,
                   unnest(?::VARCHAR[]) AS file, unnest(range(?)) AS rank
        ) USING (typing)
        ORDER BY rank, position
        """,
        [
            [typed.id for typed in faulty],
            [typed.delivery.source for typed in faulty],
            [typed.delivery.file for typed in faulty],
            len(faulty),
        ],
    ).df()


def cell_expressions(rules: TableRules) -> dict[str, str]:
    """Return the SQL that takes each column from `typed_rows`. No user's name enters SQL."""
    numbers, labels = _by_kind(rules)
    places = {name: f"numbers[{index}]" for index, name in enumerate(numbers, 1)}
    places |= {name: f"labels[{index}]" for index, name in enumerate(labels, 1)}
    return {name: places[name] for name in rules.columns}


def row_id_expression(rules: TableRules) -> str:
    return "labels[-1]" if rules.row_id or rules.where else "NULL"


def insert_rows(
    connection: Connection, into: str, typed_id: str, rules: TableRules, table: TypedTable
) -> None:
    """Insert a chunk in the file's order, which breaks ties between events at the same time."""
    numbers, labels = _by_kind(rules)
    aliases = {name: f"c{index}" for index, name in enumerate([rules.key, *rules.columns])}
    incoming = table.rows[list(aliases)].rename(columns=aliases)
    as_numbers, as_labels = ([aliases[name] for name in names] for names in (numbers, labels))
    if table.row_ids is not None:
        incoming["row_id"] = table.row_ids
        as_labels.append("row_id")
    # DuckDB would turn pandas' text into Python's strings, one by one.
    connection.register(
        "incoming", pa.Table.from_pandas(incoming, preserve_index=False, nthreads=1)
    )
    connection.execute(
        f"INSERT INTO {into} "
        f"SELECT ?, c0, [{', '.join(as_numbers)}], [{', '.join(as_labels)}] FROM incoming",
        [typed_id],
    )
    if table.withdrawn is not None and len(table.withdrawn):
        # A row that fails `where` is stored with no key, so that it ends its earlier version.
        connection.register("incoming", table.withdrawn.to_frame("row_id"))
        gaps = "NULL, " * len(labels)
        connection.execute(
            f"INSERT INTO {into} SELECT ?, '', [], [{gaps}row_id] FROM incoming", [typed_id]
        )
    connection.unregister("incoming")


def _id_of(config: Config, delivery: Delivery) -> str:
    rules = config.rules(delivery.source, delivery.day).model_dump()
    return digest(
        delivery.source, delivery.content, delivery.file, rules, deliveries.reader_digest()
    )


def _by_kind(rules: TableRules) -> tuple[list[str], list[str]]:
    labels = [name for name, column in rules.columns.items() if column.is_text]
    return [name for name in rules.columns if name not in labels], labels


def _outcomes(
    connection: Connection, ids: list[str]
) -> dict[str, tuple[int, int, DataError | None, tuple[str, ...]]]:
    stored = connection.execute(
        """
        SELECT typing, rows, faults, rejection, notes FROM typings
        WHERE typing IN (SELECT unnest(?::VARCHAR[]))
        """,
        [ids],
    ).fetchall()
    return {
        id_: (rows, faults, why and DataError.from_fields(json.loads(why)), tuple(notes))
        for id_, rows, faults, why, notes in stored
    }


def _store(
    connection: Connection,
    typed_id: str,
    delivery: Delivery,
    rules: TableRules,
    parser: TableParser,
) -> None:
    identity = [delivery.source, delivery.file, delivery.content]
    _drop_earlier(connection, identity)
    rows = faults = 0
    for chunk in parser:
        insert_rows(connection, "typed_rows", typed_id, rules, chunk)
        if len(chunk.faults):
            connection.register(
                "incoming", chunk.faults.assign(position=chunk.faults.index + faults)
            )
            connection.execute(
                "INSERT INTO faults "
                'SELECT ?, position, line, "column", value, reason, key FROM incoming',
                [typed_id],
            )
            connection.unregister("incoming")
        rows, faults = rows + len(chunk.rows), faults + len(chunk.faults)
    rejection = parser.rejection and json.dumps(parser.rejection.fields())
    connection.execute(
        "INSERT INTO typings VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        [typed_id, *identity, rows, faults, rejection, list(parser.notes)],
    )


def _drop_earlier(connection: Connection, identity: list[str]) -> None:
    """Drop the rows and faults that earlier rules gave for the same delivery."""
    earlier = connection.execute(
        "DELETE FROM typings WHERE feed = ? AND file = ? AND content = ? RETURNING typing", identity
    ).fetchall()
    for typed_id in earlier:
        connection.execute("DELETE FROM typed_rows WHERE typing = ?", typed_id)
        connection.execute("DELETE FROM faults WHERE typing = ?", typed_id)
