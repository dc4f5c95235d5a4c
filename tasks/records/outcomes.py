"""When a record's response counts, and how an event's date becomes a class."""

from datetime import date

import numpy as np

from tasks.config.sources import NO, YES, Response
from tasks.records.decisions import day_number
from tasks.tables.parsing.rows import UNREADABLE_DAY
from tasks.warehouse.views import SourceRows


def last_mature(response: Response, rows: SourceRows, day: date) -> int:
    """Return the last decision day whose response counts on `day`.

    A horizon must be over by then, so no event after `day` can make a response.
    """
    last = np.iinfo(np.int32).max
    if response.matures_days is not None:
        last = day_number(day) - response.matures_days
    if response.within_days:
        # A snapshot says nothing of the days since it was taken.
        taken = rows.stored[-1].delivery.day if rows.stored and not rows.accumulates else None
        last = min(last, day_number(taken or day) - response.within_days)
    return last


def aggregates(response: Response, rows: SourceRows) -> list[str]:
    """Return SQL for a record's class, `v0`, and for whether its event precedes the decision."""

    def is_between(first: str, last: str) -> str:
        test = f"floor({rows.cells[response.column]}) BETWEEN {first} AND {last}"
        if response.absent == "none":
            return f"bool_or(counts AND {test})"
        return f"arg_max_null({test}, CASE WHEN counts THEN moment END)"

    in_time = is_between("decided", f"decided + {response.within_days}")
    is_early_or_bad = is_between(str(UNREADABLE_DAY), "decided - 1")
    return [
        f"CASE WHEN {in_time} THEN '{YES}' WHEN {is_early_or_bad} THEN NULL ELSE '{NO}' END AS v0",
        f"{is_between(str(UNREADABLE_DAY + 1), 'decided - 1')} AS is_early",
    ]


def add_unlisted(response: Response, rows: SourceRows, table: str, wanted: str) -> None:
    """Add to `table` the records that a list of events lacks, as having had no event."""
    if response.absent == "none" and rows.typed_deliveries:
        rank = "NULL" if rows.accumulates else len(rows.typed_deliveries)
        rows.connection.execute(f"""
            INSERT INTO {table} (record, decided, rank, v0)
            SELECT record, decided, {rank}, '{NO}' FROM {wanted} ANTI JOIN {table} USING (record)
        """)
