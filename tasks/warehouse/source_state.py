"""A source as of a day: its stored deliveries, typed, and what is missing from them."""

from datetime import date

from tasks.common.errors import DataError, Place
from tasks.config import BaseSource
from tasks.config.project import ProjectFolder
from tasks.warehouse import arrivals, deliveries, snapshots
from tasks.warehouse.connection import Connection
from tasks.warehouse.deliveries import Delivery
from tasks.warehouse.ingested import IngestedSource
from tasks.warehouse.typed_deliveries import TypedDelivery, apply_rules


def source_as_of(
    warehouse: Connection, project: ProjectFolder, source: str, day: date, *, has_files: bool
) -> IngestedSource:
    """Type the deliveries up to `day`. Raises if the day lacks one that it requires."""
    settings = project.config.all_sources[source]
    usable = arrivals.up_to(day, settings, arrivals.stored(warehouse, project, source))
    typed_deliveries = _typed(warehouse, project, usable)
    snapshots.require_whole(warehouse, project.config, source, typed_deliveries)
    if settings.is_required_on(day):
        _require_rows(warehouse, typed_deliveries, day)

    if settings.is_dated:
        is_absent = day not in [delivery.day for delivery in usable]
    else:
        is_absent = settings.path is not None and not has_files
    warnings = [_absence(source, settings, day, bool(usable))] if is_absent else []
    if inherited := [delivery for delivery in usable if arrivals.is_inherited(settings, delivery)]:
        warnings.append(
            f"{source} keeps the rows of {len(inherited):,} deliveries from a former path, such as "
            f"{inherited[0].file}. To drop them, list them under skip."
        )
    return IngestedSource(source, tuple(typed_deliveries), tuple(warnings), day)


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


def _require_rows(warehouse: Connection, typed_deliveries: list[TypedDelivery], day: date) -> None:
    for typed in typed_deliveries:
        delivery = typed.delivery
        is_due = delivery.day in (None, day) and not typed.rows
        if is_due and deliveries.is_empty(warehouse, delivery.content):
            reason = f"it has a header but no rows, and {delivery.source} is required on {day}."
            raise DataError(reason, Place(delivery.file))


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
