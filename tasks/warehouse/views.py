"""A feed's typed rows, as SQL. No user's name or value enters its text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import pandas as pd
import pyarrow as pa

from tasks.config import Config, TableRules
from tasks.warehouse.connection import Connection
from tasks.warehouse.typings import PASSING_ROWS, TypedDelivery, cell_expressions, row_id_expression

_D = TypeVar("_D")

ROW_BITS = 41  # `row` is below 2 to this power
_EVENTS_VALIDATED = 200_000


def in_effect(config: Config, feed: str, delivered: Sequence[_D]) -> list[_D]:
    """Of a feed's deliveries, oldest first, those whose rows can still count."""
    return list(delivered if config.needs_every_delivery(feed) else delivered[-1:])


@dataclass(frozen=True)
class Rows:
    """`sql` has the columns key, rank, row, row_id, and c0, c1 and so on for the feed's own.

    `rank` numbers the deliveries from 1, and `row` orders the rows of one delivery.
    """

    connection: Connection
    rules: TableRules
    stored: Sequence[TypedDelivery]
    given: Sequence[TypedDelivery]  # files to score, which rank after all others
    accumulates: bool  # whether a delivery adds to the earlier ones

    @classmethod
    def of(
        cls, connection: Connection, config: Config, feed: str, typings: Sequence[TypedDelivery]
    ) -> Self:
        settings = config.feeds[feed]
        return cls(
            connection,
            config.rules(feed),
            stored=in_effect(config, feed, [typed for typed in typings if not typed.is_given]),
            given=[typed for typed in typings if typed.is_given],
            accumulates=settings.is_dated and settings.delivery == "changes",
        )

    @property
    def typings(self) -> list[TypedDelivery]:
        return [*self.stored, *self.given]

    @cached_property
    def cells(self) -> dict[str, str]:
        """For each of the feed's columns, its name in `sql`."""
        return {name: f"c{index}" for index, name in enumerate(self.rules.columns)}

    @cached_property
    def sql(self) -> str:
        rows = self._selected("typed_rows", "rowid")
        if any(typed.is_passing for typed in self.typings):
            rows += f" UNION ALL {self._selected(PASSING_ROWS, f'rowid + {2 ** (ROW_BITS - 1)}')}"
        adds_events = self.accumulates and self.rules.rows == "events"
        if self.given and (self.rules.row_id or not adds_events):
            same, last = "row_id" if self.rules.row_id else "key", len(self.stored)
            replaced = f"SELECT {same} FROM ({rows}) WHERE rank > {last}"
            rows = f"FROM ({rows}) WHERE rank > {last} OR {same} NOT IN ({replaced})"
        return f"({rows})"

    def query(self, sql: str, **values: Any) -> pa.Table:
        bound = {"typings": [typed.id for typed in self.typings], **values}
        return self.connection.sql(sql, params=bound).to_arrow_table()

    @cached_property
    def keys(self) -> pd.Series:
        """Each once."""
        return self.keys_where("true")

    @cached_property
    def spans(self) -> pd.DataFrame:
        """By rank, the oldest and newest `time` of each delivery, and its number of rows."""
        time = self.cells[self.rules.time or ""]
        found = self.query(f"""
            SELECT rank, min({time}) AS oldest, max({time}) AS newest, count({time}) AS count
            FROM {self.sql} GROUP BY rank
        """)
        return found.to_pandas().set_index("rank").reindex(range(1, len(self.typings) + 1))

    def keys_where(self, condition: str) -> pd.Series:
        found = self.query(f"SELECT DISTINCT key FROM {self.sql} WHERE key <> '' AND {condition}")
        return pd.Series(pd.array(found["key"], dtype="str"))

    def _selected(self, table: str, row: str) -> str:
        cells = cell_expressions(self.rules)
        return f"""
            SELECT key, rank, {table}.{row} AS row, {row_id_expression(self.rules)} AS row_id,
                   {", ".join(f"{cells[name]} AS {cell}" for name, cell in self.cells.items())}
            FROM {table} JOIN unnest($typings::VARCHAR[]) WITH ORDINALITY AS given(typing, rank)
            USING (typing)
        """


def feed_table(
    connection: Connection, config: Config, feed: str, typings: Sequence[TypedDelivery]
) -> pd.DataFrame:
    """The rows to validate: each key's latest, or the start of the latest delivery of events."""
    rows = Rows.of(connection, config, feed, typings)
    selected = f"SELECT key, {', '.join(rows.cells.values())} FROM {rows.sql} WHERE key <> ''"
    if rows.rules.rows == "events":
        latest = f"AND rank = {len(rows.typings)} ORDER BY row LIMIT {_EVENTS_VALIDATED}"
    else:
        latest = "QUALIFY rank = max(rank) OVER (PARTITION BY key) ORDER BY key"
    table = rows.query(f"{selected} {latest}").rename_columns([rows.rules.key, *rows.cells])
    columns = rows.rules.columns
    frame = table.to_pandas(categories=[name for name in columns if columns[name].is_category])
    for name, column in columns.items():
        if column.codes:
            frame[name] = frame[name].mask(frame[name].isin(column.codes))
    return frame


@contextmanager
def registered(connection: Connection, name: str, table: pd.DataFrame | pa.Table) -> Iterator[None]:
    """A table in memory, under a name that SQL can use. A read-only connection allows this."""
    connection.register(name, table)
    try:
        yield
    finally:
        connection.unregister(name)
