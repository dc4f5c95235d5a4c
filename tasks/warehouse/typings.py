"""Apply the configured rules to stored deliveries, and keep the outcome until they change."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.common.errors import DataError
from tasks.common.hashing import digest
from tasks.config import Config, TableRules
from tasks.tables import TypedTable, type_table
from tasks.warehouse import deliveries
from tasks.warehouse.connection import Connection, transaction
from tasks.warehouse.deliveries import Delivery


@dataclass(frozen=True)
class TypedDelivery:
    """What the rules made of one delivery."""

    id: str
    delivery: Delivery
    rows: int
    faults: int
    rejection: DataError | None
    notes: tuple[str, ...]


def apply_rules(
    connection: Connection, config: Config, given: Sequence[Delivery]
) -> list[TypedDelivery]:
    rules = [config.rules(delivery.feed, delivery.day) for delivery in given]
    code = deliveries.reader_digest()
    ids = [
        digest(delivery.feed, delivery.content, delivery.file, its.model_dump(), code)
        for delivery, its in zip(given, rules, strict=True)
    ]
    known = _outcomes(connection, ids)
    for delivery, its_rules, typing_id in zip(given, rules, ids, strict=True):
        if typing_id not in known:
            table = type_table(deliveries.load(connection, delivery), its_rules)
            with transaction(connection):
                _store(connection, typing_id, delivery, its_rules, table)
    known = _outcomes(connection, ids)
    return [TypedDelivery(id_, it, *known[id_]) for id_, it in zip(ids, given, strict=True)]


def quarantine(connection: Connection, typings: Sequence[TypedDelivery]) -> pd.DataFrame:
    """Every bad cell and row of these deliveries."""
    faulty = [typing for typing in typings if typing.faults]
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
            [typing.id for typing in faulty],
            [typing.delivery.feed for typing in faulty],
            [typing.delivery.file for typing in faulty],
            len(faulty),
        ],
    ).df()


def cell_expressions(rules: TableRules) -> dict[str, str]:
    """For each column, the SQL that takes it from `typed_rows`. No user's name enters SQL."""
    numbers, labels = _by_kind(rules)
    places = {name: f"numbers[{index}]" for index, name in enumerate(numbers, 1)}
    places |= {name: f"labels[{index}]" for index, name in enumerate(labels, 1)}
    return {name: places[name] for name in rules.columns}


def _by_kind(rules: TableRules) -> tuple[list[str], list[str]]:
    labels = [name for name, column in rules.columns.items() if column.is_category]
    return [name for name in rules.columns if name not in labels], labels


def _outcomes(
    connection: Connection, ids: list[str]
) -> dict[str, tuple[int, int, DataError | None, tuple[str, ...]]]:
    found = connection.execute(
        """
        SELECT typing, rows, faults, rejection, notes FROM typings
        WHERE typing IN (SELECT unnest(?::VARCHAR[]))
        """,
        [ids],
    ).fetchall()
    return {
        id_: (rows, faults, why and DataError.from_fields(json.loads(why)), tuple(notes))
        for id_, rows, faults, why, notes in found
    }


def _store(
    connection: Connection, typing_id: str, delivery: Delivery, rules: TableRules, table: TypedTable
) -> None:
    identity = [delivery.feed, delivery.file, delivery.content]
    _drop_earlier(connection, identity)
    rejection = table.rejection and json.dumps(table.rejection.fields())
    outcome = [len(table.rows), len(table.faults), rejection, list(table.notes)]
    connection.execute(
        "INSERT INTO typings VALUES (?, ?, ?, ?, ?, ?, ?, ?)", [typing_id, *identity, *outcome]
    )
    numbers, labels = _by_kind(rules)
    aliases = {name: f"c{index}" for index, name in enumerate([rules.key, *rules.columns])}
    connection.register("incoming", table.rows[list(aliases)].rename(columns=aliases))
    as_numbers, as_labels = (", ".join(map(aliases.__getitem__, it)) for it in (numbers, labels))
    connection.execute(
        f"INSERT INTO typed_rows SELECT ?, c0, [{as_numbers}], [{as_labels}] FROM incoming",
        [typing_id],
    )
    if len(table.faults):
        connection.register("incoming", table.faults.assign(position=np.arange(len(table.faults))))
        connection.execute(
            "INSERT INTO faults "
            'SELECT ?, position, line, "column", value, reason, key FROM incoming',
            [typing_id],
        )
    connection.unregister("incoming")


def _drop_earlier(connection: Connection, identity: list[str]) -> None:
    """Drop what earlier rules made of the same delivery."""
    earlier = connection.execute(
        "DELETE FROM typings WHERE feed = ? AND file = ? AND content = ? RETURNING typing", identity
    ).fetchall()
    for typing_id in earlier:
        connection.execute("DELETE FROM typed_rows WHERE typing = ?", typing_id)
        connection.execute("DELETE FROM faults WHERE typing = ?", typing_id)
