"""The as-of join: what one feed had to say of each record, on the day that it was decided."""

from dataclasses import dataclass

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tasks.common.errors import DataError, Place
from tasks.config import Config, Source
from tasks.warehouse.summaries import Aggregates, count_of
from tasks.warehouse.views import ROW_BITS, Rows, registered

_MICROSECONDS = 86_400_000_000


@dataclass(frozen=True)
class Found:
    """Arrays and tables have a row for each record. Dates are in days since 1970."""

    cells: pd.DataFrame  # the feed's columns, or its summaries; empty where no row counts
    rows_behind: pd.DataFrame  # for each summary
    rank: NDArray[np.int64]  # of the latest delivery with a row that counts; 0 if there is none
    is_matched: NDArray[np.bool_]  # whether the feed has a row for the record at any time
    precedes_deliveries: NDArray[np.bool_]  # whether it sees a first delivery that came later
    late: int
    after_decision: int
    warnings: tuple[str, ...]


def find(
    config: Config, feed: str, rows: Rows, links: pd.Series, decided: NDArray[np.int64]
) -> Found:
    """`links` has each record's key or id, with a gap where it has none."""
    settings = config.feeds[feed]
    seen = np.full(len(links), len(rows.stored))
    if isinstance(settings, Source) and config.is_read_at_decision(feed):
        days = np.array([typed.delivery.day for typed in rows.stored], "datetime64[D]")
        seen = days.astype(np.int64).searchsorted(decided + settings.grace_days, side="right")
    wanted = {
        "record": np.arange(len(links)),
        "link": links.array,
        "decided": decided,
        "seen": np.maximum(seen, min(1, len(rows.stored))),
    }
    with (
        registered(rows.connection, "wanted", pd.DataFrame(wanted)),
        registered(rows.connection, "replaced", replaced := _replaced(rows)),
    ):
        pairs = _pairs(rows, has_replaced=len(replaced) > 0)
        if isinstance(settings, Source) and settings.summaries:
            aggregates = Aggregates(feed, settings, rows)
            table = _summarised(rows, pairs, aggregates)
            names, warnings = list(settings.summaries), tuple(aggregates.warnings)
            counted = names
        else:
            table = _latest(rows, pairs)
            _require_one_row(feed, rows, table, links)
            names, counted, warnings = list(settings.columns), [], ()

    places = np.full(len(links), -1)
    places[table["record"].to_numpy()] = np.arange(len(table))
    spread = table.take(pa.array(places, mask=places < 0))
    return Found(
        cells=_frame(spread, "v", names),
        rows_behind=_frame(spread, "n", counted).fillna(0).astype(np.int64),
        rank=spread["rank"].fill_null(0).to_numpy(),
        is_matched=places >= 0,
        precedes_deliveries=seen < min(1, len(rows.stored)),
        late=int(table["late"].to_numpy().sum()),
        after_decision=int(table["after_decision"].to_numpy().sum()),
        warnings=warnings,
    )


def _replaced(rows: Rows) -> pa.Table:
    """Each row that is delivered again under its `row_id`, and the rank of that delivery."""
    if not (rows.rules.row_id and rows.accumulates and len(rows.typings) > 1):
        return pa.table({"row": pa.array([], pa.int64()), "until": pa.array([], pa.int64())})
    # Few rows come again, and hashes find them in a fraction of the memory that the ids would take.
    again = f"SELECT hash(row_id) FROM {rows.sql} GROUP BY ALL HAVING count(*) > 1"
    return rows.query(f"""
        SELECT row, lead(rank) OVER (PARTITION BY row_id ORDER BY rank) AS until
        FROM {rows.sql} WHERE hash(row_id) IN ({again})
        QUALIFY until IS NOT NULL
    """)


def _pairs(rows: Rows, *, has_replaced: bool) -> str:
    """Each record beside each of its rows, with what time says of that row."""
    last = len(rows.stored)
    age, moment = "1", f"(rank << {ROW_BITS}) + row"
    if rows.rules.time:
        time = rows.cells[rows.rules.time]
        age = f"decided - floor({time})"
        moment = f"({time} * {_MICROSECONDS})::BIGINT::HUGEINT * {2**64} + {moment}"
    if rows.accumulates:
        is_current, is_seen = "true", f"(rank <= seen OR rank > {last})"
        if has_replaced:
            is_current = "until IS NULL"
            is_seen += f" AND ({is_current} OR (until > seen AND until <= {last}))"
    else:
        is_current, is_seen = f"rank >= {last}", f"(rank = seen OR rank > {last})"
    return f"""(
        SELECT *, {age} AS age, {moment} AS moment, {is_current} AS is_current,
               {is_seen} AS is_seen, is_seen AND age > 0 AS counts
        FROM {rows.sql} {"LEFT JOIN replaced USING (row)" if has_replaced else ""}
        JOIN wanted ON key = link
    )"""


def _tallies(rows: Rows) -> str:
    late = count_of("is_current AND age > 0 AND NOT is_seen")
    if not rows.accumulates:
        # A later snapshot repeats the earlier ones, so only the rows that it adds are late.
        late = f"greatest({count_of('is_current AND age > 0')} - {count_of('counts')}, 0)"
    return f"""
        record, max(CASE WHEN counts THEN rank END) AS rank, {late} AS late,
        {count_of("is_current AND age <= 0")} AS after_decision
    """


def _summarised(rows: Rows, pairs: str, aggregates: Aggregates) -> pa.Table:
    query = f"SELECT {_tallies(rows)}, {', '.join(aggregates.sql())} FROM {pairs} GROUP BY record"
    try:
        return rows.query(query, **aggregates.values)
    except (duckdb.ConversionException, duckdb.OutOfRangeException):
        raise DataError(
            f"The summaries of {aggregates.name}: a value or a sum is beyond 1e20. "
            "Give its column a max, or list the value under missing."
        ) from None


def _latest(rows: Rows, pairs: str) -> pa.Table:
    """`first_row` is the chosen delivery's first row for the record, and `row` the latest one."""
    cells = ", ".join(f"{cell} AS v{index}" for index, cell in enumerate(rows.cells.values()))
    return rows.query(f"""
        SELECT chosen.*, {cells} FROM (
            SELECT {_tallies(rows)}, arg_max(row, moment) FILTER (counts) AS row,
                   arg_max(row, (rank << {ROW_BITS}) - row) FILTER (counts) AS first_row
            FROM {pairs} GROUP BY record
        ) AS chosen LEFT JOIN {rows.sql} USING (row)
    """)


def _require_one_row(feed: str, rows: Rows, table: pa.Table, links: pd.Series) -> None:
    if rows.rules.rows != "several":
        return
    chosen = table.select(["record", "rank", "row", "first_row"]).drop_null().to_pandas()
    if len(several := chosen[chosen["row"] != chosen["first_row"]].sort_values("record")):
        record, rank = several[["record", "rank"]].iloc[0]
        raise DataError(
            f"has several different rows, and {feed} would give {len(several):,} of the records "
            "more than one.",
            Place(
                rows.typings[rank - 1].delivery.file, column=rows.rules.key_from or rows.rules.key
            ),
            value=links.iloc[record],
            advice="Give the source 'summaries' to reduce the rows, as in {n: {count: COLUMN}}, or "
            "'time: COLUMN' to take the latest. 'where' keeps one kind of row.",
        )


def _frame(table: pa.Table, prefix: str, names: list[str]) -> pd.DataFrame:
    columns = {name: table[f"{prefix}{index}"].to_pandas() for index, name in enumerate(names)}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), copy=False)
