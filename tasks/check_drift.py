"""Warn when a source's coverage or a column's distribution moved sharply since the day before."""

from collections.abc import Sequence
from datetime import timedelta

from tasks.common.errors import DataError
from tasks.common.step import step
from tasks.config.project import ProjectFolder
from tasks.history.day import Day
from tasks.records.join import read_extract
from tasks.records.samples import Samples
from tasks.verdict.drift import drifts
from tasks.warehouse import (
    Connection,
    IngestedSource,
    TypedDelivery,
    apply_rules,
    connect,
    deliveries,
    deliveries_of,
)


@step("check drift")
def check_drift(day: Day, sources: Sequence[IngestedSource], samples: Samples) -> list[str]:
    project, yesterday = day.project, day.date - timedelta(1)
    with connect(project.warehouse_path) as warehouse:
        typed_deliveries = {source.name: _day_before(warehouse, day, source) for source in sources}
        changed = {
            source.name
            for source in sources
            if typed_deliveries[source.name] != list(source.typed_deliveries)
        }
        if not changed:
            return []
        earlier = [typed for of_source in typed_deliveries.values() for typed in of_source]
        fresh = {delivery.label for delivery in deliveries_of(sources)} - {
            typed.delivery.label for typed in earlier
        }
        share = samples.share(
            max((typed.rows for typed in _latest(project, typed_deliveries)), default=0)
        )
        records = samples.extract(share, fresh)
        try:
            before = read_extract(
                warehouse, project.config, typed_deliveries, yesterday, share, records
            )
        except DataError:
            return []
    return (
        list(drifts(project.config, changed, before, records))
        if len(before.random_sample())
        else []
    )


def _latest(
    project: ProjectFolder, typed_deliveries: dict[str, list[TypedDelivery]]
) -> list[TypedDelivery]:
    """Return the last delivery of each source that makes records, which bounds their number."""
    config = project.config
    return [
        of_source[-1]
        for source, of_source in typed_deliveries.items()
        if of_source and config.link_of(source) == config.key and config.rules(source).rows == "one"
    ]


def _day_before(warehouse: Connection, day: Day, source: IngestedSource) -> list[TypedDelivery]:
    """Return a source's deliveries up to yesterday, or an undated one's at the last run."""
    project = day.project
    if project.config.all_sources[source.name].is_dated:
        return [typed for typed in source.typed_deliveries if typed.delivery.day != day.date]
    previous = day.previous()
    entry = previous and previous.entry()
    used = entry.inputs.deliveries if entry and entry.inputs else ()
    former = [
        delivery
        for delivery in used
        if delivery.source == source.name and deliveries.holds(warehouse, delivery.content)
    ]
    try:
        return apply_rules(warehouse, project.config, former) or list(source.typed_deliveries)
    except DataError:
        return list(source.typed_deliveries)
