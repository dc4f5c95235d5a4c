"""A source's typed rows, as SQL. No user's name or value enters its text."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar
from uuid import uuid4

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.common.blocks import block_rows
from tasks.config import Config, TableRules
from tasks.warehouse.connection import Connection
from tasks.warehouse.typed_deliveries import (
    TEMPORARY_ROWS,
    TypedDelivery,
    cell_expressions,
    row_id_expression,
)

_D = TypeVar("_D")

ROW_BITS = 41  # `row` is below 2 to this power


def in_effect(config: Config, source: str, delivered: Sequence[_D]) -> list[_D]:
    """Return those of a source's deliveries, oldest first, whose rows can still count."""
    return list(delivered if config.needs_every_delivery(source) else delivered[-1:])


@dataclass(frozen=True)
class SourceRows:
    """`sql` has the columns key, rank, row, row_id, and c0, c1 and so on for the source's own.

    `rank` numbers the deliveries from 1, and `row` orders the rows of one delivery.
    """

    connection: Connection
    rules: TableRules
    stored: Sequence[TypedDelivery]
    given: Sequence[TypedDelivery]  # files to score, which rank after all others
    accumulates: bool  # whether a delivery adds to the earlier ones

    @classmethod
    def of(
        cls,
        connection: Connection,
        config: Config,
        source: str,
        typed_deliveries: Sequence[TypedDelivery],
    ) -> Self:
        settings = config.all_sources[source]
        stored = [typed for typed in typed_deliveries if not typed.is_given]
        return cls(
            connection,
            config.rules(source),
            stored=in_effect(config, source, stored),
            given=[typed for typed in typed_deliveries if typed.is_given],
            accumulates=settings.is_dated and settings.delivery == "changes",
        )

    @property
    def typed_deliveries(self) -> list[TypedDelivery]:
        return [*self.stored, *self.given]

    @cached_property
    def cells(self) -> dict[str, str]:
        """For each of the source's columns, its name in `sql`."""
        return {name: f"c{index}" for index, name in enumerate(self.rules.columns)}

    @cached_property
    def sql(self) -> str:
        rows = self._selected("typed_rows", "rowid")
        if any(typed.is_temporary for typed in self.typed_deliveries):
            rows += f" UNION ALL {self._selected(TEMPORARY_ROWS, f'rowid + {2 ** (ROW_BITS - 1)}')}"
        adds_events = self.accumulates and self.rules.rows == "events"
        if self.given and (self.rules.row_id or not adds_events):
            same, last = "row_id" if self.rules.row_id else "key", len(self.stored)
            replaced = f"SELECT {same} FROM ({rows}) WHERE rank > {last}"
            rows = f"FROM ({rows}) WHERE rank > {last} OR {same} NOT IN ({replaced})"
        return f"({rows})"

    def query(self, sql: str, **values: Any) -> pa.Table:
        return self.connection.sql(sql, params=values).to_arrow_table()

    def one(self, sql: str, **values: Any) -> tuple[Any, ...]:
        [row] = self.connection.sql(sql, params=values).fetchall()
        return row

    @property
    def keys(self) -> str:
        """SQL for the key of each row that has one."""
        return f"(SELECT key FROM {self.sql} WHERE key <> '')"

    @cached_property
    def spans(self) -> pd.DataFrame:
        """By rank, the oldest and newest `time` of each delivery, and its number of rows."""
        time = self.cells[self.rules.time or ""]
        spans = self.query(f"""
            SELECT rank, min({time}) AS oldest, max({time}) AS newest, count({time}) AS count
            FROM {self.sql} GROUP BY rank
        """)
        return spans.to_pandas().set_index("rank").reindex(range(1, len(self.typed_deliveries) + 1))

    def _selected(self, table: str, row: str) -> str:
        cells = cell_expressions(self.rules)
        # Our own ids, not the user's text.
        ids = ", ".join(f"'{typed.id}'" for typed in self.typed_deliveries)
        return f"""
            SELECT key, rank, {table}.{row} AS row, {row_id_expression(self.rules)} AS row_id,
                   {", ".join(f"{cells[name]} AS {cell}" for name, cell in self.cells.items())}
            FROM {table} JOIN unnest([{ids}]::VARCHAR[]) WITH ORDINALITY AS given(typing, rank)
            USING (typing)
        """


def source_blocks(
    connection: Connection, config: Config, source: str, typed_deliveries: Sequence[TypedDelivery]
) -> Iterator[pd.DataFrame]:
    """Yield the rows to validate in blocks: each key's latest, or the latest delivery of events."""
    rows = SourceRows.of(connection, config, source, typed_deliveries)
    columns, has_events = rows.rules.columns, rows.rules.rows == "events"
    selected = f"SELECT key, {', '.join(rows.cells.values())}, rank FROM {rows.sql} WHERE key <> ''"
    query = (
        f"{selected} AND rank = {len(rows.typed_deliveries)}"
        if has_events
        else f"{selected} ORDER BY key"
    )
    batches = connection.sql(query).to_arrow_reader(block_rows(len(columns) + 2))
    for block in _blocks(batches, by_key=not has_events):
        table = block.drop_columns("rank").rename_columns([rows.rules.key, *rows.cells])
        frame = table.to_pandas(categories=[name for name in columns if columns[name].is_category])
        for name, column in columns.items():
            if column.codes:
                frame[name] = frame[name].mask(frame[name].isin(column.codes))
        yield frame


def _blocks(batches: pa.RecordBatchReader, *, by_key: bool) -> Iterator[pa.Table]:
    """Yield at least one block. With `by_key`, keep only each key's rows of its latest delivery."""
    held = batches.schema.empty_table()
    for batch in batches:
        ready = len(held)
        if by_key and ready:
            ready -= pc.sum(pc.equal(held["key"], held["key"][-1])).as_py()
        if ready:
            yield _latest(held[:ready]) if by_key else held
        held = pa.concat_tables([held[ready:], pa.table(batch)])
    yield _latest(held) if by_key and len(held) else held


def _latest(table: pa.Table) -> pa.Table:
    keys, ranks = table["key"], table["rank"].to_numpy()
    starts = np.flatnonzero(np.append(True, pc.not_equal(keys[1:], keys[:-1]).to_numpy()))
    latest = np.maximum.reduceat(ranks, starts).repeat(np.diff(starts, append=len(ranks)))
    return table.filter(ranks == latest)


@contextmanager
def registered(connection: Connection, name: str, table: pd.DataFrame | pa.Table) -> Iterator[None]:
    """Let SQL read a table in memory under `name`. This works on a read-only connection."""
    connection.register(name, table)
    try:
        yield
    finally:
        connection.unregister(name)


@contextmanager
def temporary(connection: Connection, sql: str, **values: Any) -> Iterator[str]:
    """Yield the name of a temporary table with a query's rows, in order. It can spill to disk."""
    name = f"temporary_{uuid4().hex}"
    connection.execute(f"CREATE TEMP TABLE {name} AS {sql}", values)
    try:
        yield name
    finally:
        with suppress(duckdb.Error):  # If the connection has failed, the table is gone anyway.
            connection.execute(f"DROP TABLE {name}")
