"""Warn when a source's coverage or a column's distribution moved sharply since the day before."""

from collections.abc import Sequence
from datetime import timedelta

from tasks.common.errors import DataError
from tasks.common.step import step
from tasks.history.day import Day
from tasks.modelling.drift import drifts
from tasks.modelling.records import Records
from tasks.warehouse import (
    Connection,
    Ingested,
    TypedDelivery,
    apply_rules,
    connect,
    deliveries,
    read_records,
)


@step("check drift")
def check_drift(day: Day, feeds: Sequence[Ingested], records: Records) -> list[str]:
    project = day.project
    with connect(project.warehouse_path) as warehouse:
        typings = {it.feed: _day_before(warehouse, day, it) for it in feeds}
        changed = {it.feed for it in feeds if typings[it.feed] != list(it.typings)}
        if not changed:
            return []
        try:
            before = read_records(warehouse, project.config, typings, day.date - timedelta(1))
        except DataError:
            return []
    return list(drifts(project.config, changed, before, records)) if len(before) else []


def _day_before(warehouse: Connection, day: Day, feed: Ingested) -> list[TypedDelivery]:
    """An undated feed has no day before, so it counts as the last earlier run found it."""
    project = day.project
    if project.config.feeds[feed.feed].is_dated:
        return [typed for typed in feed.typings if typed.delivery.day != day.date]
    previous = day.previous()
    entry = previous and previous.entry()
    used = entry.inputs.deliveries if entry and entry.inputs else ()
    former = [it for it in used if it.feed == feed.feed and deliveries.holds(warehouse, it.content)]
    try:
        return apply_rules(warehouse, project.config, former) or list(feed.typings)
    except DataError:
        return list(feed.typings)
