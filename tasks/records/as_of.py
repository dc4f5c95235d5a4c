"""The as-of join: what one source had to say of each record, on the day that it was decided."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tasks.common.errors import DataError, Place
from tasks.config import Config, Source
from tasks.records.decisions import day_number
from tasks.records.summaries import Aggregates, count_of
from tasks.warehouse.views import ROW_BITS, SourceRows, registered, temporary

_MICROSECONDS = 86_400_000_000


@dataclass(frozen=True)
class Found:
    """Arrays and tables have a row for each record of a block. Dates are in days since 1970."""

    cells: pd.DataFrame  # the source's columns, or its summaries; empty where no row counts
    rows_behind: pd.DataFrame  # for each summary
    rank: NDArray[np.int64]  # of the latest delivery with a row that counts; 0 if there is none


@dataclass(frozen=True)
class Matches:
    """`table` has a row for each record for which the source has a row at any time, in order.

    Its columns are record, decided, rank (NULL if no row counts), late, after_decision, and v0,
    v1 and so on for `names`. A summary also has its n0, n1 and so on.
    """

    rows: SourceRows
    wanted: str  # SQL for each record's `record`, `link` and `decided`
    table: str
    names: list[str]
    is_summarised: bool
    precedes_deliveries: str  # SQL: whether a record sees a first delivery that came later
    warnings: tuple[str, ...]

    def cell(self, name: str) -> str:
        return f"v{self.names.index(name)}"

    def count(self, condition: str) -> int:
        return self.rows.one(f"SELECT count(*) FROM {self.table} WHERE {condition}")[0]

    def block(self, start: int, stop: int) -> Found:
        table = self.rows.query(f"FROM {self.table} WHERE record >= {start} AND record < {stop}")
        places = np.full(stop - start, -1)
        places[table["record"].to_numpy() - start] = np.arange(len(table))
        spread = table.take(pa.array(places, mask=places < 0))
        counted = self.names if self.is_summarised else []
        return Found(
            cells=_frame(spread, "v", self.names),
            rows_behind=_frame(spread, "n", counted).fillna(0).astype(np.int64),
            rank=spread["rank"].fill_null(0).to_numpy(),
        )


@contextmanager
def matches_of(config: Config, source: str, rows: SourceRows, wanted: str) -> Iterator[Matches]:
    settings, warnings = config.all_sources[source], list[str]()
    with ExitStack() as tables:
        seeing, precedes = tables.enter_context(_seeing(config, source, rows, wanted))
        pairs = _pairs(rows, seeing, tables.enter_context(_replaced(rows)))
        if is_summarised := isinstance(settings, Source) and bool(settings.summaries):
            aggregates = Aggregates(source, config.sources[source], rows)
            names, warnings = list(aggregates.source.summaries), aggregates.warnings
            columns, values = aggregates.sql(), aggregates.values
        else:
            names, columns, values = list(settings.columns), _latest(rows), dict[str, Any]()
        query = f"""
            SELECT {_tallies(rows)}, {", ".join(columns)}
            FROM {pairs} GROUP BY record, decided ORDER BY record
        """
        try:
            table = tables.enter_context(temporary(rows.connection, query, **values))
        except (duckdb.ConversionException, duckdb.OutOfRangeException):
            raise DataError(
                f"The summaries of {source}: a value or a sum is beyond 1e20. "
                "Give its column a max, or list the value under missing."
            ) from None
        matches = Matches(rows, wanted, table, names, is_summarised, precedes, tuple(warnings))
        if rows.rules.rows == "several" and not is_summarised:
            _require_one_row(source, matches)
        yield matches


def find(
    config: Config, source: str, rows: SourceRows, links: pd.Series, decided: NDArray[np.int64]
) -> Found:
    """For a few keys or ids in memory."""
    wanted = {"record": np.arange(len(links)), "link": links.array, "decided": decided}
    with (
        registered(rows.connection, "wanted", pd.DataFrame(wanted)),
        matches_of(config, source, rows, "wanted") as matches,
    ):
        return matches.block(0, len(links))


@contextmanager
def _seeing(
    config: Config, source: str, rows: SourceRows, wanted: str
) -> Iterator[tuple[str, str]]:
    """`wanted` with `seen`, the deliveries that a record sees; and whether all came after it."""
    if not (config.is_read_at_decision(source) and rows.stored):
        yield f"(SELECT *, {len(rows.stored)} AS seen FROM {wanted})", "false"
        return
    grace = config.sources[source].grace_days
    firsts = [day_number(typed.delivery.day) - grace for typed in rows.stored if typed.delivery.day]
    counts = f"""
        SELECT decided, greatest(len(list_filter({firsts}, lambda day: day <= decided)), 1) AS seen
        FROM (SELECT DISTINCT decided FROM {wanted})
    """
    with temporary(rows.connection, counts) as seen:
        yield f"(FROM {wanted} JOIN {seen} USING (decided))", f"decided < {firsts[0]}"


@contextmanager
def _replaced(rows: SourceRows) -> Iterator[str | None]:
    """Each row that is delivered again under its `row_id`, and the rank of that delivery."""
    if not (rows.rules.row_id and rows.accumulates and len(rows.typed_deliveries) > 1):
        yield None
        return
    # Few rows come again, and hashes find them in a fraction of the memory that the ids would take.
    again = f"SELECT hash(row_id) FROM {rows.sql} GROUP BY ALL HAVING count(*) > 1"
    query = f"""
        SELECT row, lead(rank) OVER (PARTITION BY row_id ORDER BY rank) AS until
        FROM {rows.sql} WHERE hash(row_id) IN ({again})
        QUALIFY until IS NOT NULL
    """
    with temporary(rows.connection, query) as table:
        yield table if rows.one(f"SELECT count(*) FROM {table}")[0] else None


def _pairs(rows: SourceRows, wanted: str, replaced: str | None) -> str:
    """Each record beside each of its rows, with what time says of that row."""
    last = len(rows.stored)
    age, moment = "1", f"(rank << {ROW_BITS}) + row"
    if rows.rules.time:
        time = rows.cells[rows.rules.time]
        age = f"decided - floor({time})"
        moment = f"({time} * {_MICROSECONDS})::BIGINT::HUGEINT * {2**64} + {moment}"
    if rows.accumulates:
        is_current, is_seen = "true", f"(rank <= seen OR rank > {last})"
        if replaced:
            is_current = "until IS NULL"
            is_seen += f" AND ({is_current} OR (until > seen AND until <= {last}))"
    else:
        is_current, is_seen = f"rank >= {last}", f"(rank = seen OR rank > {last})"
    return f"""(
        SELECT *, {age} AS age, {moment} AS moment, {is_current} AS is_current,
               {is_seen} AS is_seen, is_seen AND age > 0 AS counts
        FROM {rows.sql} {f"LEFT JOIN {replaced} USING (row)" if replaced else ""}
        JOIN {wanted} ON key = link
    )"""


def _tallies(rows: SourceRows) -> str:
    late = count_of("is_current AND age > 0 AND NOT is_seen")
    if not rows.accumulates:
        # A later snapshot repeats the earlier ones, so only the rows that it adds are late.
        late = f"greatest({count_of('is_current AND age > 0')} - {count_of('counts')}, 0)"
    return f"""
        record, decided, max(CASE WHEN counts THEN rank END) AS rank, {late} AS late,
        {count_of("is_current AND age <= 0")} AS after_decision
    """


def _latest(rows: SourceRows) -> list[str]:
    """The cells of the latest row, and whether its delivery has an earlier one for the record."""
    when = "CASE WHEN counts THEN moment END"
    columns = [
        f"arg_max_null({cell}, {when}) AS v{index}"
        for index, cell in enumerate(rows.cells.values())
    ]
    if rows.rules.rows == "several":
        first = f"arg_max(row, (rank << {ROW_BITS}) - row) FILTER (counts)"
        columns.append(f"arg_max(row, {when}) <> {first} AS has_several")
    return columns or ["NULL AS nothing"]


def _require_one_row(source: str, matches: Matches) -> None:
    if several := matches.count("has_several"):
        rows = matches.rows
        rank, link = rows.one(f"""
            SELECT rank, link FROM {matches.table} JOIN {matches.wanted} USING (record)
            WHERE has_several ORDER BY record LIMIT 1
        """)
        raise DataError(
            f"has several different rows, and {source} would give {several:,} of the records "
            "more than one.",
            Place(
                rows.typed_deliveries[rank - 1].delivery.file,
                column=rows.rules.key_from or rows.rules.key,
            ),
            value=link,
            advice="Give the source 'summaries' to reduce the rows, as in {n: {count: COLUMN}}, or "
            "'time: COLUMN' to take the latest. 'where' keeps one kind of row.",
        )


def _frame(table: pa.Table, prefix: str, names: list[str]) -> pd.DataFrame:
    columns = {name: table[f"{prefix}{index}"].to_pandas() for index, name in enumerate(names)}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), copy=False)
