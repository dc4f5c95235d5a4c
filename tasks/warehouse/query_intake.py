"""Store what a source's database returns. With `{date}`, each day's result is a delivery."""

import hashlib
from datetime import date, timedelta

import numpy as np
import pandas as pd

from tasks.common.hashing import digest
from tasks.config import BaseSource, Source
from tasks.config.project import ProjectFolder
from tasks.tables import ChunkedTable, read_database
from tasks.tables.queries import has_date_inside_text
from tasks.warehouse import arrivals, deliveries
from tasks.warehouse.connection import Connection, transaction
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.file_intake import RowFilter


def store_query_results(
    warehouse: Connection, project: ProjectFolder, source: str, day: date, admit: RowFilter
) -> None:
    is_dated = project.config.all_sources[source].is_dated
    for due in _days_to_query(warehouse, project, source, day) if is_dated else [None]:
        _store_result(warehouse, project, source, due, admit)


def _days_to_query(
    warehouse: Connection, project: ProjectFolder, source: str, day: date
) -> list[date]:
    """`day` and the earlier days that were missed, without the past days that are stored.

    A past day is not queried again, because its result may by now hold what was not known then.
    """
    config, settings = project.config, project.config.all_sources[source]
    signatures = {
        delivery.day: signature
        for delivery, signature in arrivals.stored(warehouse, project, source).items()
        if delivery.day
    }
    since = settings.since if isinstance(settings, Source) else None
    first = min(day, since or day, *signatures) if config.needs_every_delivery(source) else day
    days = (first + timedelta(offset) for offset in range((day - first).days + 1))
    today, signature = config.today(), _signature(settings)
    return [
        due
        for due in days
        if (due >= today or signatures.get(due) != signature)
        and not arrivals.is_skipped(settings, due, "")
    ]


def _store_result(
    warehouse: Connection, project: ProjectFolder, source: str, day: date | None, admit: RowFilter
) -> None:
    settings = project.config.all_sources[source]
    name = f"table {settings.table}" if settings.table else f"the query of {source}"
    name += f" for {day}" if day else ""
    table = read_database(
        settings.database or "",
        table=settings.table,
        query=settings.query,
        name=name,
        folder=project.folder,
        day=day,
        timezone=project.config.timezone,
        encoding=settings.encoding,
    )
    content = _table_digest(table)
    with transaction(warehouse):
        if content not in deliveries.freshly_read(warehouse):
            deliveries.store(warehouse, content, admit(table))
        delivery = Delivery(source, day, name, content, content)
        deliveries.record(warehouse, delivery, settings, _signature(settings) if day else "")


def _signature(settings: BaseSource) -> str:
    """A hash of the query. A stored day with another one is queried again.

    Warehouses may hold results for which a `{date}` inside a longer string was never filled in.
    Those carry the hash of the query alone, so they do not match.
    """
    if has_date_inside_text(settings.query or ""):
        return digest(settings.query, "date inside text")
    return digest(settings.query)


def _table_digest(table: ChunkedTable) -> str:
    """A hash that ignores the order of the rows, since a database returns them in any."""
    rows = np.concatenate(
        [pd.util.hash_pandas_object(raw.cells.to_pandas(), index=False) for raw in table]
    )
    rows.sort()
    return digest(table.outline.header, table.outline.hints, hashlib.sha256(rows.data).hexdigest())
