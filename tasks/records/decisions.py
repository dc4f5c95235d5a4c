"""Which keys have a record on a day, and when each was decided."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import numpy as np

from tasks.common.errors import DataError, Place
from tasks.config import Config
from tasks.config.settings import RESPONSE
from tasks.tables.parsing.keys import mismatch_hint
from tasks.warehouse.views import SourceRows, temporary

_KEYS_COMPARED = 200_000


@dataclass(frozen=True)
class Decisions:
    """`table` has the columns record (from 0, in order), key and decided."""

    table: str
    count: int
    undecided: int = 0
    warnings: tuple[str, ...] = ()


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


@contextmanager
def decisions_of(
    config: Config, rows: Mapping[str, SourceRows], day: date, chosen: str | None, among: str | None
) -> Iterator[Decisions]:
    """`chosen` is SQL for some keys, each once, and the `place` that they are ordered by.

    Such a key always has a record. Without a decision date, it is yet to be decided.
    `among` is a condition on `key`, which leaves a part of the records as they would be.
    """
    tomorrow, any_rows = day_number(day) + 1, rows[RESPONSE]
    with _keys(config, rows, tomorrow, chosen, among) as keys:
        dated, undated = f"(SELECT *, {tomorrow} AS day FROM {keys})", 0
        if config.decided:
            own = rows[config.deciding_source or ""]
            dated = f"""(
                FROM {keys} LEFT JOIN (
                    SELECT key, floor(arg_max_null({own.cells[config.decided]}, rank)) AS day
                    FROM {own.sql} GROUP BY key
                ) USING (key)
            )"""
            [undated] = any_rows.one(f"SELECT count(*) FROM {dated} WHERE day IS NULL")
        is_due = f"day < {tomorrow}" if config.decided and chosen is None else "true"
        numbered = f"""
            SELECT row_number() OVER () - 1 AS record, key,
                   coalesce(day, {tomorrow})::BIGINT AS decided
            FROM (FROM {dated} WHERE {is_due} ORDER BY {"key" if chosen is None else "place"})
        """
        with temporary(any_rows.connection, numbered) as table:
            [count] = any_rows.one(f"SELECT count(*) FROM {table}")
            told = _left_out(config, undated) if chosen is None else _new(config, undated, tomorrow)
            yield Decisions(table, count, undated if chosen is None else 0, (told,) * bool(undated))


def _left_out(config: Config, count: int) -> str:
    return (
        f"Keys with no {config.decided} in {config.deciding_source} were left out: {count:,}. "
        f"If a source knows more keys than have a record, give it 'join: {config.key}'."
    )


def _new(config: Config, count: int, tomorrow: int) -> str:
    day = np.datetime64(tomorrow, "D")
    return f"Keys with no {config.decided} count as decided on {day}: {count:,}."


@contextmanager
def _keys(
    config: Config,
    rows: Mapping[str, SourceRows],
    tomorrow: int,
    chosen: str | None,
    among: str | None,
) -> Iterator[str]:
    """SQL for each key that may have a record, once."""
    connection = rows[RESPONSE].connection
    if chosen is not None:
        yield chosen
        return
    joined = {name for name, settings in config.sources.items() if settings.join}
    keyed = {source: own for source, own in rows.items() if source not in joined}
    parts = (
        f"SELECT key, {number}::SMALLINT AS feed, {_is_past(config, own, tomorrow)} AS is_past "
        f"FROM {own.sql} WHERE key <> '' AND ({among or 'true'})"
        for number, own in enumerate(keyed.values())
    )
    grouped = f"""
        SELECT key, min(feed) AS low, max(feed) AS high, bool_or(is_past) AS is_past
        FROM ({" UNION ALL ".join(parts)}) GROUP BY key
    """
    with temporary(connection, grouped) as every:
        if among is None:
            _require_overlap(config, keyed, every)
        yield f"(SELECT key FROM {every} WHERE is_past)"


def _is_past(config: Config, rows: SourceRows, tomorrow: int) -> str:
    time = rows.rules.time
    return f"{rows.cells[time]} < {tomorrow}" if time and not config.decided else "true"


def _require_overlap(config: Config, keyed: Mapping[str, SourceRows], every: str) -> None:
    """A source whose keys match nobody has another kind of key, not an empty block."""
    counted = f"SELECT low, high, count(*) FROM {every} GROUP BY ALL"
    pairs = keyed[RESPONSE].connection.sql(counted).fetchall()
    sharing = {source for low, high, _ in pairs if low != high for source in (low, high)}
    alone = {low: count for low, high, count in pairs if low == high}
    for number, (source, rows) in enumerate(keyed.items()):
        if number in sharing or number not in alone or len(pairs) == 1:
            continue
        if rows.one(f"SELECT count(DISTINCT key) FROM {rows.keys}") == (alone[number],):
            own, others = (
                rows.query(f"SELECT key FROM {every} WHERE {whose} ORDER BY key LIMIT {most}")[
                    "key"
                ]
                for whose, most in ((f"low = {number}", 1000), (f"low <> {number}", _KEYS_COMPARED))
            )
            settings = config.all_sources[source]
            raise DataError(
                f"none of the {alone[number]:,} keys of {source} is in another source or the "
                "response.",
                Place(settings.path or source, column=settings.key or config.key),
                quote=mismatch_hint(own.to_pylist(), others.to_pylist()),
            )
