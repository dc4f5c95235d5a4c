"""The as-of join: for each record, what one source knew on the day of the record's decision.

The SQL is our own because a row has two times, that of its event and that of its delivery, and
a later delivery may correct or withdraw it. DuckDB's ASOF JOIN compares one time and returns one
row. Summaries need all the rows in a window, and the warnings need those that were left out.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from tasks.common.errors import DataError, Place
from tasks.config import Config, Summary
from tasks.records import exact_sums, outcomes
from tasks.records.decisions import day_number
from tasks.records.summaries import EXACT_FUNCTIONS, Aggregates, count_of
from tasks.warehouse.views import ROW_BITS, SourceRows, registered, temporary

_MICROSECONDS_A_DAY = 86_400_000_000


@dataclass(frozen=True)
class MatchedBlock:
    """What one source gives a block of records, a row for each. Dates are in days since 1970."""

    cells: pd.DataFrame  # the source's columns, or its summaries; empty where no row counts
    rows_behind: pd.DataFrame  # for each summary, the number of rows in its window
    rank: NDArray[np.int64]  # of the latest delivery with a row that counts; 0 if there is none


@dataclass(frozen=True)
class Matches:
    """One source joined to the records, in a temporary table.

    `table` has a row for each record that the source knows at any time, in order. Its columns are
    record, decided, rank (NULL if no row counts), late, after_decision, and v0, v1 and so on for
    `names`. Summaries also have n0, n1 and so on.
    """

    source: str
    rows: SourceRows
    wanted: str  # SQL for each record's `record`, `link` and `decided`
    table: str
    names: list[str]
    summaries: Mapping[str, Summary]
    precedes_deliveries: str  # SQL: whether a record was decided before the first delivery
    warnings: tuple[str, ...]

    def cell(self, name: str) -> str:
        return f"v{self.names.index(name)}"

    def count(self, condition: str) -> int:
        return self.rows.one(f"SELECT count(*) FROM {self.table} WHERE {condition}")[0]

    def block(self, start: int, stop: int) -> MatchedBlock:
        table = self.rows.query(f"FROM {self.table} WHERE record >= {start} AND record < {stop}")
        positions = np.full(stop - start, -1)
        positions[table["record"].to_numpy() - start] = np.arange(len(table))
        table = table.take(pa.array(positions, mask=positions < 0))
        cells = {name: self._values(name, table[self.cell(name)]) for name in self.names}
        counts = {
            name: table[f"n{index}"].fill_null(0).to_pandas()
            for index, name in enumerate(self.summaries)
        }
        records = pd.RangeIndex(len(table))
        return MatchedBlock(
            cells=pd.DataFrame(cells, records, copy=False),
            rows_behind=pd.DataFrame(counts, records, copy=False),
            rank=table["rank"].fill_null(0).to_numpy(),
        )

    def _values(self, name: str, column: pa.ChunkedArray) -> pd.Series:
        summary = self.summaries.get(name)
        if summary is None or summary.function not in EXACT_FUNCTIONS:
            return column.to_pandas()
        with _refusing_overflow(self.source):
            return pd.Series(exact_sums.totals(column, as_mean=summary.function == "mean"))


@contextmanager
def matches_of(config: Config, source: str, rows: SourceRows, wanted: str) -> Iterator[Matches]:
    """Join a source to `wanted`, which is SQL for each record's `record`, `link` and `decided`."""
    block, warnings = config.sources.get(source), list[str]()
    summaries, is_event = block.summaries if block else {}, not block and rows.rules.open_ended
    with ExitStack() as tables:
        records, precedes = tables.enter_context(
            _with_deliveries_seen(config, source, rows, wanted)
        )
        pairs = _pairs(rows, records, tables.enter_context(_replaced(rows)))
        until = rows.rules.open_ended if block else None
        pairs = _while_valid(pairs, rows, until, is_summarised=bool(summaries))
        if summaries:
            aggregates = Aggregates(source, config.sources[source], rows)
            names, warnings = list(summaries), aggregates.warnings
            columns, values = aggregates.sql(), aggregates.values
        else:
            names, values = list(rows.cells), dict[str, Any]()
            columns = outcomes.aggregates(config.response, rows) if is_event else _latest(rows)
        query = f"""
            SELECT {_tallies(rows, is_summarised=bool(summaries))}, {", ".join(columns)}
            FROM {pairs} GROUP BY record, decided ORDER BY record
        """
        with _refusing_overflow(source):
            table = tables.enter_context(temporary(rows.connection, query, **values))
        if is_event:
            outcomes.add_unlisted(config.response, rows, table, wanted)
        matches = Matches(source, rows, wanted, table, names, summaries, precedes, tuple(warnings))
        if rows.rules.rows == "several" and not summaries:
            _require_one_row(matches)
        yield matches


def find(
    config: Config, source: str, rows: SourceRows, links: pd.Series, decided: NDArray[np.int64]
) -> MatchedBlock:
    """Join a source to a few keys or ids in memory. The latest row counts even if it has ended."""
    if rows.rules.rows == "events":
        rows = replace(rows, rules=rows.rules.model_copy(update={"open_ended": None}))
    wanted = {"record": np.arange(len(links)), "link": links.array, "decided": decided}
    with (
        registered(rows.connection, "wanted", pd.DataFrame(wanted)),
        matches_of(config, source, rows, "wanted") as matches,
    ):
        return matches.block(0, len(links))


@contextmanager
def _refusing_overflow(source: str) -> Iterator[None]:
    try:
        yield
    except (OverflowError, duckdb.OutOfRangeException):
        raise DataError(
            f"The summaries of {source}: a sum or a standard deviation is too large to compute. "
            "Give its column a min and a max, or list the extreme value under missing."
        ) from None


@contextmanager
def _with_deliveries_seen(
    config: Config, source: str, rows: SourceRows, wanted: str
) -> Iterator[tuple[str, str]]:
    """Yield `wanted` with the column `seen`, and SQL for `Matches.precedes_deliveries`.

    `seen` is the number of deliveries that a record may use. It may always use the first.
    """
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
    """Yield a table of the rows that a later delivery replaces, or None if there are none.

    Its column `until` is the rank of the next delivery that has the same `row_id`. With
    `known_on`, `versions` lists the `rank` of every later version, and the `day` it was recorded.
    """
    if not (rows.rules.row_id and rows.accumulates and len(rows.typed_deliveries) > 1):
        yield None
        return
    # Few ids are repeated, and their hashes take a fraction of the memory of the ids.
    repeated = f"SELECT hash(row_id) FROM {rows.sql} GROUP BY ALL HAVING count(*) > 1"
    versions = "NULL"
    if rows.rules.known_on:
        version = f"struct_pack(rank := rank, day := {rows.cells[rows.rules.known_on]})"
        versions = f"list({version}) OVER (same ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING)"
    query = f"""
        SELECT row, lead(rank) OVER same AS until, {versions} AS versions
        FROM {rows.sql} WHERE hash(row_id) IN ({repeated})
        WINDOW same AS (PARTITION BY row_id ORDER BY rank)
        QUALIFY until IS NOT NULL
    """
    with temporary(rows.connection, query) as table:
        yield table if rows.one(f"SELECT count(*) FROM {table}")[0] else None


def _pairs(rows: SourceRows, wanted: str, replaced: str | None) -> str:
    """Return SQL for each pair of a record and one of its rows, with these columns added.

    age: the days from the row's event to the decision.
    moment: orders the rows by time, then by `known_on`, by delivery and by position in the file.
    is_current: no later delivery replaces the row.
    is_seen: the row was delivered in time for the record, and not yet replaced then.
    is_past: the row happened, and was recorded, before the decision day.
    """
    last = len(rows.stored)
    age, moment = "1", f"(rank << {ROW_BITS}) + row"
    if rows.rules.time:
        time = rows.cells[rows.rules.time]
        age = f"decided - floor({time})"
        moment = f"({time} * {_MICROSECONDS_A_DAY})::BIGINT::HUGEINT * {2**64} + {moment}"
    is_past = "age > 0"
    if rows.rules.known_on:
        known_on = rows.cells[rows.rules.known_on]
        is_past += f" AND {known_on} < decided"
        order = [rows.cells[name] for name in (rows.rules.time, rows.rules.known_on) if name]
        moment = f"row_number() OVER (PARTITION BY record ORDER BY {', '.join(order)}, rank, row)"
    if rows.accumulates:
        is_current, is_seen = "true", f"(rank <= seen OR rank > {last})"
        if replaced:
            is_current = "until IS NULL"
            stands = f"until > seen AND until <= {last}"
            if rows.rules.known_on:
                # A version that `where` withdraws has no day, and counts from its delivery.
                stands = f"""0 = len(list_filter(versions, lambda later:
                    (later.rank <= seen OR later.rank > {last})
                    AND coalesce(later.day < decided, true)
                ))"""
            is_seen += f" AND ({is_current} OR ({stands}))"
    else:
        is_current, is_seen = f"rank >= {last}", f"(rank = seen OR rank > {last})"
    return f"""(
        SELECT *, {age} AS age, {moment} AS moment, {is_current} AS is_current,
               {is_seen} AS is_seen, {is_past} AS is_past
        FROM {rows.sql} {f"LEFT JOIN {replaced} USING (row)" if replaced else ""}
        JOIN {wanted} ON key = link
    )"""


def _while_valid(pairs: str, rows: SourceRows, until: str | None, *, is_summarised: bool) -> str:
    """Return `pairs` with `counts`: the row is seen, past, and valid on the decision day."""
    counts = "is_seen AND is_past"
    if until and not (is_summarised or rows.rules.row_id):
        # A row is often sent again once it has ended, and its open version must not outlive that.
        time, known_on = (
            rows.cells.get(name or "") for name in (rows.rules.time, rows.rules.known_on)
        )
        same = ", ".join(filter(None, ("record", counts, time)))
        newest = ", ".join(f"{column} DESC" for column in (known_on, "rank") if column)
        counts += f" AND rank() OVER (PARTITION BY {same} ORDER BY {newest}) = 1"
    if until:
        counts += f" AND coalesce({rows.cells[until]} >= decided, true)"
    return f"(SELECT *, {counts} AS counts FROM {pairs})"


def _tallies(rows: SourceRows, *, is_summarised: bool) -> str:
    """Return the aggregates that every `Matches.table` has."""
    # Rows that have ended still show that the source knows a record, so its counts are 0.
    gives = "is_seen AND is_past" if is_summarised else "counts"
    late = count_of("is_current AND is_past AND NOT is_seen")
    if not rows.accumulates:
        # A later snapshot repeats the earlier ones, so only the rows that it adds are late.
        now, then = count_of("is_current AND is_past"), count_of("is_seen AND is_past")
        late = f"greatest({now} - {then}, 0)"
    return f"""
        record, decided, max(CASE WHEN {gives} THEN rank END) AS rank, {late} AS late,
        {count_of("is_current AND NOT is_past")} AS after_decision
    """


def _latest(rows: SourceRows) -> list[str]:
    """Return aggregates for the latest row's cells, and for whether its delivery has another."""
    when = "CASE WHEN counts THEN moment END"
    columns = [
        f"arg_max_null({cell}, {when}) AS v{index}"
        for index, cell in enumerate(rows.cells.values())
    ]
    if rows.rules.rows == "several":
        first = f"arg_max(row, (rank << {ROW_BITS}) - row) FILTER (counts)"
        columns.append(f"arg_max(row, {when}) <> {first} AS has_several")
    return columns or ["NULL AS nothing"]


def _require_one_row(matches: Matches) -> None:
    if several := matches.count("has_several"):
        rows = matches.rows
        rank, link = rows.one(f"""
            SELECT rank, link FROM {matches.table} JOIN {matches.wanted} USING (record)
            WHERE has_several ORDER BY record LIMIT 1
        """)
        raise DataError(
            f"has several different rows, and {matches.source} would give {several:,} of the "
            "records more than one.",
            Place(
                rows.typed_deliveries[rank - 1].delivery.file,
                column=rows.rules.key_from or rows.rules.key,
            ),
            value=link,
            advice="Give the source 'summaries' to reduce the rows, as in {n: {count: COLUMN}}, or "
            "'time: COLUMN' to take the latest. 'where' keeps one kind of row.",
        )
