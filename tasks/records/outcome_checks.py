"""Warnings that the records may not have the responses that their user intended."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from ssi.cells.spelling import counted
from tasks.config.sources import Response
from tasks.records.as_of import Matches
from tasks.records.decisions import day_number


def idle_maturity(
    response: Response, matches: Matches, day: date, last_mature: int
) -> Iterator[str]:
    """Warn if no record is too young for an undated response.

    Such a file does not say when its outcomes were observed, so the run's day is assumed.
    """
    rows, days = matches.rows, day_number(day) - last_mature
    if days <= 0 or response.is_dated:
        return
    [latest] = rows.one(f"SELECT max(decided) FROM {matches.wanted}")
    if latest is None or latest > last_mature:
        return
    # An event that late shows that the file is recent enough.
    if response.within_days and _count_rows(
        matches, f"BETWEEN {latest + days} AND {day_number(day)}"
    ):
        return
    yield (
        f"{'within' if days == response.within_days else 'matures'}_days sets no record aside: "
        f"the last was decided on {np.datetime64(latest, 'D')}, at least {counted(days, 'day')} "
        f"before {day}. If the outcomes were taken on an earlier day, run for that day, or the "
        "records that were young then count as if they had matured."
    )


def without_outcome(response: Response, matches: Matches, last_mature: int) -> Iterator[str]:
    """Warn of the records that are old enough for `within_days`, and still have no response."""
    if not response.within_days:
        return
    event, is_mature = response.from_ or response.column, f"decided <= {last_mature}"
    if early := matches.count(f"is_early AND v0 IS NULL AND {is_mature}"):
        yield (
            f"In {counted(early, 'record')}, {event} is before the decision. Such a record has no "
            "response."
        )
    [mature] = matches.rows.one(f"SELECT count(*) FROM {matches.wanted} WHERE {is_mature}")
    unlisted = mature - matches.count(is_mature)
    if unlisted and matches.rows.typed_deliveries and not _count_rows(matches, "IS NULL"):
        yield (
            f"The response has no row for {counted(unlisted, 'record')}, and no row with a blank "
            f"{event}. Those records have no response. If it lists only the events, give it "
            "'absent: none', and they count as no."
        )


def _count_rows(matches: Matches, condition: str) -> int:
    """Count the response's rows whose date meets a condition."""
    rows, [cell] = matches.rows, matches.rows.cells.values()
    return rows.one(f"SELECT count(*) FROM {rows.sql} WHERE key <> '' AND {cell} {condition}")[0]
