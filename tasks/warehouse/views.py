"""The as-of view of each feed, and their full outer join."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

import pandas as pd
import pyarrow as pa

from tasks.config import Config
from tasks.warehouse.connection import Connection
from tasks.warehouse.typings import TypedDelivery, cell_expressions

_D = TypeVar("_D")

# The first 32 bits of a key's MD5 decide, so a record stays on its side from day to day.
_HELD_OUT = "('0x' || md5(key)[:8])::UBIGINT % 100 < 30"


def in_effect(config: Config, feed: str, delivered: Sequence[_D]) -> list[_D]:
    """Of a feed's deliveries, oldest first, those whose rows can still count."""
    return list(delivered if config.needs_every_delivery(feed) else delivered[-1:])


def feed_table(
    connection: Connection, config: Config, feed: str, typings: Sequence[TypedDelivery]
) -> pd.DataFrame:
    """One feed as of its last delivery: the key and the feed's columns."""
    query = f"SELECT * EXCLUDE (rank0) FROM ({_as_of(config, feed, 0)}) ORDER BY key"
    table = connection.sql(query, params=[_ids(config, feed, typings)]).to_arrow_table()
    return _frame(table, [config.key, *config.feeds[feed].columns], config.key)


def joined(
    connection: Connection, config: Config, typings: Mapping[str, Sequence[TypedDelivery]]
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """One row a key, in key order: its cells, each feed's delivery, and if it is held out."""
    numbers = range(len(config.feeds))
    views = [
        f"f{number} AS ({_as_of(config, feed, number)})" for number, feed in enumerate(config.feeds)
    ]
    ranks = [f"rank{number}" for number in numbers]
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
    origins = {
        feed: pd.Categorical.from_codes(
            table[rank].fill_null(0).to_numpy() - 1,
            [typed.delivery.label for typed in in_effect(config, feed, typings[feed])],
        )
        for feed, rank in zip(config.feeds, ranks, strict=True)
    }
    cells = _frame(table.drop_columns([*ranks, "held_out"]), names, config.key)
    return cells, pd.DataFrame(origins), table["held_out"].to_pandas()


def _as_of(config: Config, feed: str, number: int) -> str:
    cells = cell_expressions(config.rules(feed)).values()
    columns = ", ".join(f"{cell} AS c{number}_{index}" for index, cell in enumerate(cells))
    return f"""
        SELECT key, {columns}, rank AS rank{number}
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
