"""Warn when a source's coverage or a column's distribution moved sharply since the day before."""

from collections.abc import Sequence
from datetime import timedelta

from tasks.common.errors import DataError
from tasks.common.step import step
from tasks.config.project import Project
from tasks.history.day import Day
from tasks.records.join import read_extract
from tasks.records.samples import Samples
from tasks.verdict.drift import drifts
from tasks.warehouse import (
    Connection,
    Ingested,
    TypedDelivery,
    apply_rules,
    connect,
    deliveries,
    deliveries_of,
)


@step("check drift")
def check_drift(day: Day, feeds: Sequence[Ingested], samples: Samples) -> list[str]:
    project, yesterday = day.project, day.date - timedelta(1)
    with connect(project.warehouse_path) as warehouse:
        typings = {it.feed: _day_before(warehouse, day, it) for it in feeds}
        changed = {it.feed for it in feeds if typings[it.feed] != list(it.typings)}
        if not changed:
            return []
        earlier = [typed for own in typings.values() for typed in own]
        fresh = {it.label for it in deliveries_of(feeds)} - {it.delivery.label for it in earlier}
        share = samples.share(max((it.rows for it in _latest(project, typings)), default=0))
        records = samples.extract(share, fresh)
        try:
            before = read_extract(warehouse, project.config, typings, yesterday, share, records)
        except DataError:
            return []
    return list(drifts(project.config, changed, before, records)) if len(before.even()) else []


def _latest(project: Project, typings: dict[str, list[TypedDelivery]]) -> list[TypedDelivery]:
    """Those that made records, of which there may have been far more than today."""
    config = project.config
    return [
        own[-1]
        for feed, own in typings.items()
        if own and config.link_of(feed) == config.key and config.rules(feed).rows == "one"
    ]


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
