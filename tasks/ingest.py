"""Ingest one source: store its new or corrected deliveries, and apply the rules to them."""

import hashlib
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
import pandas as pd

from tasks.common.errors import DataError, DataErrors, PipelineError, Place, TransientError
from tasks.common.hashing import digest
from tasks.common.step import step
from tasks.config import BaseSource, Source
from tasks.config.project import ProjectFolder
from tasks.erasure import warehouse_rows
from tasks.tables import ChunkedTable, read_chunked, read_database
from tasks.tables.files import parts_of
from tasks.warehouse import (
    Connection,
    Delivery,
    IngestedSource,
    TypedDelivery,
    apply_rules,
    arrivals,
    connect,
    deliveries,
    snapshots,
    transaction,
)


def ingest_all(project: ProjectFolder, day: date) -> tuple[IngestedSource, ...]:
    """Sound files are stored even when another fails the day, as they may be archived next."""
    sources, refusals = [], []
    for source in project.config.all_sources:
        try:
            sources.append(ingest(project, source, day))
        except (DataError, TransientError) as refusal:
            refusals.append(refusal)
    if warehouse_rows.catch_up(project):
        return ingest_all(project, day)
    _raise_any(refusals)
    return tuple(sources)


@step("ingest {source}", retries=2)
def ingest(project: ProjectFolder, source: str, day: date) -> IngestedSource:
    settings = project.config.all_sources[source]
    on_disk = arrivals.files_of(settings, project.folder)
    with connect(project.warehouse_path) as warehouse:
        snapshots.revive(warehouse, project, source, day)
        if settings.database is not None:
            for due in (
                _days_to_query(warehouse, project, source, day) if settings.is_dated else [None]
            ):
                _ingest_query(warehouse, project, source, due)
        fresh = deliveries.freshly_read(warehouse)
        known = {
            delivery.day: seen
            for delivery, seen in arrivals.stored(warehouse, project, source).items()
            if delivery.content in fresh
        }
        refusals = []
        for dated, file in on_disk.items():
            if (dated or day) <= day and not arrivals.is_skipped(settings, dated, file):
                try:
                    _ingest_file(warehouse, project, source, dated, known.get(dated))
                except (DataError, TransientError) as refusal:
                    refusals.append(refusal)
        _raise_any(refusals)
        usable = arrivals.up_to(day, settings, arrivals.stored(warehouse, project, source))
        typed_deliveries = _typed(warehouse, project, usable)
        snapshots.require_whole(warehouse, project.config, source, typed_deliveries)
        if settings.is_required_on(day):
            _require_rows(warehouse, typed_deliveries, day)

    if settings.is_dated:
        is_absent = day not in [delivery.day for delivery in usable]
    else:
        is_absent = settings.path is not None and not on_disk
    warnings = [_absence(source, settings, day, bool(usable))] if is_absent else []
    if former := [it.file for it in usable if arrivals.is_inherited(settings, it)]:
        warnings.append(
            f"{source} keeps the rows of {len(former):,} deliveries from a former path, such as "
            f"{former[0]}. To drop them, list them under skip."
        )
    return IngestedSource(source, tuple(typed_deliveries), tuple(warnings), day)


def _raise_any(refusals: Sequence[PipelineError]) -> None:
    if len(refusals) > 1:
        raise DataErrors(refusals)
    if refusals:
        raise refusals[0]


def _typed(
    warehouse: Connection, project: ProjectFolder, usable: list[Delivery]
) -> list[TypedDelivery]:
    try:
        return apply_rules(warehouse, project.config, usable)
    except DataError as error:
        if error.file is None or arrivals.locate(error.file, project.folder).exists():
            raise
        advice = "This is the warehouse's copy. Deliver the file again, or list it under skip."
        raise error.advised(advice) from error


def _ingest_file(
    warehouse: Connection, project: ProjectFolder, source: str, day: date | None, seen: str | None
) -> None:
    """`seen` is the file's signature when this release last read it."""
    settings = project.config.all_sources[source]
    file = arrivals.file_for(settings, day)
    path = arrivals.locate(file, project.folder)
    try:
        if arrivals.signature(path, settings) == seen:
            return
        for part in parts_of(path):
            arrivals.wait_until_whole(part, file)
        signature, sha256 = arrivals.signature(path, settings), arrivals.sha256_of(path)
        content = digest(sha256, arrivals.reading(path, settings))
        with transaction(warehouse):
            if content not in deliveries.freshly_read(warehouse):
                expected = _names_in_file(project, source)
                table = read_chunked(path, settings.read_options, name=file, expected=expected)
                # Cells under the wrong header are of no use, and would outlive their file.
                table.outline.require(expected[0])
                deliveries.store(
                    warehouse, content, warehouse_rows.admitted(project, source, table)
                )
            if arrivals.signature(path, settings) != signature:
                raise TransientError(f"{file} changed while it was read. Run again.")
            delivery = Delivery(source, day, file, sha256, content)
            deliveries.record(warehouse, delivery, settings, signature)
    except OSError as error:
        raise TransientError(f"{file} cannot be read: {error.strerror}.") from error


def _days_to_query(
    warehouse: Connection, project: ProjectFolder, source: str, day: date
) -> list[date]:
    """Like files that came while no run took place, the days that were missed are fetched too."""
    settings = project.config.all_sources[source]
    stored = {
        delivery.day: query
        for delivery, query in arrivals.stored(warehouse, project, source).items()
        if delivery.day
    }
    since = settings.since if isinstance(settings, Source) else None
    first = min(day, since or day, *stored) if project.config.needs_every_delivery(source) else day
    days = (first + timedelta(offset) for offset in range((day - first).days + 1))
    # A past day is not asked again: by now, its answer may hold what was not known then.
    today = project.config.today()
    return [
        due
        for due in days
        if (due >= today or stored.get(due) != digest(settings.query))
        and not arrivals.is_skipped(settings, due, "")
    ]


def _ingest_query(
    warehouse: Connection, project: ProjectFolder, source: str, day: date | None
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
    )
    content = _table_digest(table)
    with transaction(warehouse):
        if content not in deliveries.freshly_read(warehouse):
            deliveries.store(warehouse, content, warehouse_rows.admitted(project, source, table))
        delivery = Delivery(source, day, name, content, content)
        deliveries.record(warehouse, delivery, settings, digest(settings.query) if day else "")


def _require_rows(warehouse: Connection, typed_deliveries: list[TypedDelivery], day: date) -> None:
    for typed in typed_deliveries:
        delivery = typed.delivery
        is_due = delivery.day in (None, day) and not typed.rows
        if is_due and deliveries.is_empty(warehouse, delivery.content):
            reason = f"it has a header but no rows, and {delivery.source} is required on {day}."
            raise DataError(reason, Place(delivery.file))


def _table_digest(table: ChunkedTable) -> str:
    """A database returns its rows in no set order, so their order does not count."""
    rows = np.concatenate(
        [pd.util.hash_pandas_object(raw.cells.to_pandas(), index=False) for raw in table]
    )
    rows.sort()
    return digest(table.outline.header, table.outline.hints, hashlib.sha256(rows.data).hexdigest())


def _names_in_file(project: ProjectFolder, source: str) -> list[str]:
    rules = project.config.rules(source)
    return [
        rules.key_from or rules.key,
        *(column.from_ or name for name, column in rules.columns.items()),
    ]


def _absence(source: str, settings: BaseSource, day: date, has_rows: bool) -> str:
    """The warning for a source with no delivery on `day`, unless that is an error."""
    file = arrivals.file_for(settings, day)
    if arrivals.is_skipped(settings, day, file):
        return f"{file or day} is listed under skip, so {source} has no delivery for {day}."
    if settings.is_required_on(day):
        raise DataError(
            f"this file does not exist, and {source} is required on {day}.", Place(file)
        )
    if not (settings.is_dated or has_rows):
        raise DataError(f"this file does not exist. Check the path of {source}.", Place(file))
    outcome = "its earlier rows are kept" if has_rows else "it has no rows yet"
    return f"{source} has no delivery for {day} ({file}); {outcome}."
