"""The as-of view of each feed, and their full outer join."""

from collections.abc import Mapping, Sequence

import pandas as pd
import pyarrow as pa

from tasks.config import Config
from tasks.warehouse.connection import Connection
from tasks.warehouse.typings import TypedDelivery, cell_expressions

# The first 32 bits of a key's MD5 decide, so a record stays on its side from day to day.
_HELD_OUT = "('0x' || md5(key)[:8])::UBIGINT % 100 < 30"


def in_effect(config: Config, feed: str, typings: Sequence[TypedDelivery]) -> list[TypedDelivery]:
    """Of a feed's deliveries, oldest first, those whose rows can still count."""
    return list(typings[-1:] if config.feeds[feed].delivery == "snapshot" else typings)


def feed_table(
    connection: Connection, config: Config, feed: str, typings: Sequence[TypedDelivery]
) -> pd.DataFrame:
    """One feed as of its last delivery: the key and the feed's columns."""
    query = f"{_as_of(config, feed, 0)} ORDER BY key"
    table = connection.sql(query, params=[_ids(config, feed, typings)]).to_arrow_table()
    return _frame(table, [config.key, *config.feeds[feed].columns], config.key)


def joined(
    connection: Connection, config: Config, typings: Mapping[str, Sequence[TypedDelivery]]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """One row a key, in key order: its cells, which feeds know it, and whether it is held out."""
    numbers = range(len(config.feeds))
    views = [
        f"f{number} AS (SELECT *, true AS knows{number} FROM ({_as_of(config, feed, number)}))"
        for number, feed in enumerate(config.feeds)
    ]
    knows = [f"knows{number}" for number in numbers]
    table = connection.sql(
        f"""
        WITH {", ".join(views)}
        SELECT *, {_HELD_OUT} AS held_out
        FROM f0 {" ".join(f"FULL JOIN f{number} USING (key)" for number in numbers[1:])}
        ORDER BY key
        """,
        params=[_ids(config, feed, typings[feed]) for feed in config.feeds],
    ).to_arrow_table()
    names = [config.key, *config.covariates, config.response.column]
    known = {
        feed: table[flag].is_valid().to_numpy()
        for feed, flag in zip(config.feeds, knows, strict=True)
    }
    cells = _frame(table.drop_columns([*knows, "held_out"]), names, config.key)
    return cells, pd.DataFrame(known), table["held_out"].to_pandas()


def last_delivered(
    connection: Connection, config: Config, feed: str, typings: Sequence[TypedDelivery], key: str
) -> TypedDelivery | None:
    """The delivery that gave a key its row in one feed."""
    found = connection.execute("SELECT typing FROM typed_rows WHERE key = ?", [key]).fetchall()
    giving = [it for it in in_effect(config, feed, typings) if (it.id,) in found]
    return giving[-1] if giving else None


def _as_of(config: Config, feed: str, number: int) -> str:
    cells = cell_expressions(config.rules(feed)).values()
    columns = ", ".join(f"{cell} AS c{number}_{index}" for index, cell in enumerate(cells))
    return f"""
        SELECT key, {columns}
        FROM typed_rows JOIN unnest(?::VARCHAR[]) WITH ORDINALITY AS given(typing, rank)
        USING (typing)
        QUALIFY rank = max(rank) OVER (PARTITION BY key)
    """


def _ids(config: Config, feed: str, typings: Sequence[TypedDelivery]) -> list[str]:
    return [typing.id for typing in in_effect(config, feed, typings)]


def _frame(table: pa.Table, names: list[str], key: str) -> pd.DataFrame:
    table = table.rename_columns(names)
    labels = [it.name for it in table.schema if it.name != key and it.type != pa.float64()]
    return table.to_pandas(categories=labels)
