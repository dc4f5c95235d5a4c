"""Retention for dated snapshots. A day reads only the latest, so older ones can be dropped.

A superseded snapshot loses its typed rows, which can be parsed again. Once it is past retention,
it loses its cells too. Its header stays, so that its file is neither read again nor reported lost.
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import date

from tasks.common.errors import DataError, Place
from tasks.config import Config
from tasks.config.project import ProjectFolder
from tasks.warehouse import arrivals, deliveries
from tasks.warehouse.connection import Connection, transaction
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.typed_deliveries import TypedDelivery
from tasks.warehouse.views import in_effect

_DROPPED = "dropped "  # prefixes the content hash of a delivery whose cells are gone
_READ_BY_A_DAY = 2  # snapshots: the latest, and the one that its events are compared with
_HAS_LOST_ROWS = "rows > 0 AND typing NOT IN (SELECT DISTINCT typing FROM typed_rows)"


def drop_superseded(
    warehouse: Connection, project: ProjectFolder, kept_days: Collection[date], last_pruned: date
) -> None:
    """Drop what `kept_days` do not need. Call `deliveries.drop_replaced` next to free the cells."""
    for name, source in project.config.all_sources.items():
        if not source.is_dated or project.config.needs_every_delivery(name):
            continue
        stored = list(arrivals.stored(warehouse, project, name))
        latest = _read_on([max(kept_days, default=date.max), date.max], project, name, stored)
        needed = latest | _read_on([*kept_days, last_pruned], project, name, stored)
        in_use = {delivery.content for delivery in latest}
        for delivery in stored:
            if delivery.content.startswith(_DROPPED):
                continue
            if delivery not in needed and (delivery.day or date.max) <= last_pruned:
                _drop_cells(warehouse, delivery)
            if delivery.content not in in_use:
                warehouse.execute(
                    "DELETE FROM typed_rows WHERE typing IN "
                    "(SELECT typing FROM typings WHERE feed = ? AND content = ?)",
                    [name, delivery.content],
                )


def revive(warehouse: Connection, project: ProjectFolder, name: str, day: date) -> None:
    """Mark the dropped snapshots that `day` needs, so that ingest reads or parses them again."""
    source = project.config.all_sources[name]
    if not source.is_dated:
        return
    known = {delivery.day: delivery for delivery in arrivals.stored(warehouse, project, name)}
    for dated, file in arrivals.files_of(source, project.folder).items():
        known.setdefault(dated, Delivery(name, dated, file, "", ""))
    usable = arrivals.up_to(
        day, source, sorted(known.values(), key=lambda delivery: delivery.day or day)
    )
    needed = usable if project.config.needs_every_delivery(name) else usable[-_READ_BY_A_DAY:]
    contents = [name, [delivery.content for delivery in needed]]
    among = "feed = ? AND content IN (SELECT unnest(?::VARCHAR[]))"
    without_rows = f"SELECT typing FROM typings WHERE {among} AND {_HAS_LOST_ROWS}"
    with transaction(warehouse):
        for table in ("faults", "typings"):
            warehouse.execute(f"DELETE FROM {table} WHERE typing IN ({without_rows})", contents)
        for delivery in needed:
            if delivery.content.startswith(_DROPPED):
                query = "UPDATE deliveries SET signature = '' WHERE content = ? AND day = ?"
                warehouse.execute(query, [delivery.content, delivery.day])


def require_whole(
    warehouse: Connection, config: Config, source: str, typed_deliveries: Sequence[TypedDelivery]
) -> None:
    """Refuse to make records from a snapshot whose rows retention dropped."""
    if not config.all_sources[source].is_dated:
        return
    needed = in_effect(config, source, [typed for typed in typed_deliveries if not typed.is_given])
    rows = warehouse.execute(
        "SELECT typing FROM typings "
        f"WHERE typing IN (SELECT unnest(?::VARCHAR[])) AND {_HAS_LOST_ROWS}",
        [[typed.id for typed in needed]],
    )
    without_rows = {typed_id for (typed_id,) in rows.fetchall()}
    for typed in needed:
        if typed.delivery.content.startswith(_DROPPED):
            advice = "Put the file back and run the day, or list it under skip."
        elif typed.id in without_rows:
            advice = "Run a day with these settings first, which makes them again."
        else:
            continue
        reason = "retention dropped the rows of this superseded snapshot."
        raise DataError(reason, Place(typed.delivery.file), advice=advice)


def _read_on(
    days: Iterable[date], project: ProjectFolder, name: str, stored: list[Delivery]
) -> set[Delivery]:
    source = project.config.all_sources[name]
    return {
        delivery
        for day in days
        for delivery in arrivals.up_to(day, source, stored)[-_READ_BY_A_DAY:]
    }


def _drop_cells(warehouse: Connection, delivery: Delivery) -> None:
    """Point the delivery at an empty content. Another delivery may share its present one."""
    emptied = _DROPPED + delivery.content
    warehouse.execute("DELETE FROM contents WHERE content = ?", [emptied])
    warehouse.execute(
        "INSERT INTO contents SELECT ?, header, [], '{}', ? FROM contents WHERE content = ?",
        [emptied, deliveries.reader_digest(), delivery.content],
    )
    warehouse.execute(
        "UPDATE deliveries SET content = ? WHERE feed = ? AND day = ? AND content = ?",
        [emptied, delivery.source, delivery.day, delivery.content],
    )
