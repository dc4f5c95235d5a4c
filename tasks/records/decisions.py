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
    config: Config, rows: Mapping[str, SourceRows], day: date, chosen: str | None
) -> Iterator[Decisions]:
    """Yield the keys that have a record on `day`, numbered, with their decision days.

    `chosen` is SQL for distinct keys and the `place` to order them by. Each of those gets a record,
    and one without a decision date counts as decided on the next day.
    """
    tomorrow, any_rows = day_number(day) + 1, rows[RESPONSE]
    with _keys(config, rows, tomorrow, chosen) as keys:
        dated, undated, quarantined = f"(SELECT *, {tomorrow} AS day FROM {keys})", 0, 0
        if config.decided:
            deciding = rows[config.deciding_source or ""]
            dated = f"""(
                FROM {keys} LEFT JOIN (
                    SELECT key, floor(arg_max_null({deciding.cells[config.decided]}, rank)) AS day
                    FROM {deciding.sql} GROUP BY key
                ) USING (key)
            )"""
            undated, quarantined = _count_undated(deciding, dated)
        is_due = f"day < {tomorrow}" if config.decided and chosen is None else "true"
        numbered = f"""
            SELECT row_number() OVER () - 1 AS record, key,
                   coalesce(day, {tomorrow})::BIGINT AS decided
            FROM (FROM {dated} WHERE {is_due} ORDER BY {"key" if chosen is None else "place"})
        """
        with temporary(any_rows.connection, numbered) as table:
            [count] = any_rows.one(f"SELECT count(*) FROM {table}")
            if chosen is None:
                fate, warning = "were left out", _left_out(config, undated)
            else:
                fate = f"count as decided on {np.datetime64(tomorrow, 'D')}"
                warning = f"Keys with no {config.decided} {fate}: {undated:,}."
            warnings = [warning] if undated else []
            if quarantined:
                warnings.append(
                    f"Keys whose rows in {config.deciding_source} are all in quarantine "
                    f"{fate}: {quarantined:,}."
                )
            yield Decisions(table, count, undated if chosen is None else 0, tuple(warnings))


def _count_undated(deciding: SourceRows, dated: str) -> tuple[int, int]:
    """Count the keys that were given no date, and those whose rows were all quarantined."""
    counts = f"""
        SELECT count(*), count(*) FILTER (
            key IN (SELECT key FROM faults WHERE list_contains($typings::VARCHAR[], typing))
            AND key NOT IN {deciding.keys}
        ) FROM {dated} WHERE day IS NULL
    """
    total, quarantined = deciding.one(counts, typings=[typed.id for typed in deciding.stored])
    return total - quarantined, quarantined


def _left_out(config: Config, count: int) -> str:
    return (
        f"Keys with no {config.decided} in {config.deciding_source} were left out: {count:,}. "
        f"If a source knows more keys than have a record, give it 'join: {config.key}'."
    )


@contextmanager
def _keys(
    config: Config, rows: Mapping[str, SourceRows], tomorrow: int, chosen: str | None
) -> Iterator[str]:
    """Yield SQL for the distinct keys that may have a record."""
    connection = rows[RESPONSE].connection
    if chosen is not None:
        yield chosen
        return
    joined = {name for name, settings in config.sources.items() if settings.join}
    keyed = {source: source_rows for source, source_rows in rows.items() if source not in joined}
    parts = (
        f"SELECT key, {number}::SMALLINT AS source, "
        f"{_is_past(config, source_rows, tomorrow)} AS is_past "
        f"FROM {source_rows.sql} WHERE key <> ''"
        for number, source_rows in enumerate(keyed.values())
    )
    grouped = f"""
        SELECT key, min(source) AS low, max(source) AS high, bool_or(is_past) AS is_past
        FROM ({" UNION ALL ".join(parts)}) GROUP BY key
    """
    with temporary(connection, grouped) as all_keys:
        _require_overlap(config, keyed, all_keys)
        yield f"(SELECT key FROM {all_keys} WHERE is_past)"


def _is_past(config: Config, rows: SourceRows, tomorrow: int) -> str:
    dates = () if config.decided else filter(None, (rows.rules.time, rows.rules.known_on))
    return " AND ".join(f"{rows.cells[name]} < {tomorrow}" for name in dates) or "true"


def _require_overlap(config: Config, keyed: Mapping[str, SourceRows], all_keys: str) -> None:
    """Refuse a source that shares no key with any other: it must have another kind of key."""
    counted = f"SELECT low, high, count(*) FROM {all_keys} GROUP BY ALL"
    pairs = keyed[RESPONSE].connection.sql(counted).fetchall()
    sharing = {source for low, high, _ in pairs if low != high for source in (low, high)}
    alone = {low: count for low, high, count in pairs if low == high}
    for number, (source, rows) in enumerate(keyed.items()):
        if number in sharing or number not in alone or len(pairs) == 1:
            continue
        if rows.one(f"SELECT count(DISTINCT key) FROM {rows.keys}") == (alone[number],):
            source_keys = _first_keys(rows, all_keys, f"low = {number}", 1000)
            other_keys = _first_keys(rows, all_keys, f"low <> {number}", _KEYS_COMPARED)
            settings = config.all_sources[source]
            raise DataError(
                f"none of the {alone[number]:,} keys of {source} is in another source or the "
                "response.",
                Place(settings.path or source, column=settings.key or config.key),
                quote=mismatch_hint(source_keys, other_keys),
            )


def _first_keys(rows: SourceRows, table: str, condition: str, count: int) -> list[str]:
    query = f"SELECT key FROM {table} WHERE {condition} ORDER BY key LIMIT {count}"
    return rows.query(query)["key"].to_pylist()
