"""Find deliveries that a published day used, and that neither a file nor the warehouse has."""

from collections.abc import Sequence
from datetime import date

from ssi.cells.spelling import counted
from tasks.common.errors import DataError
from tasks.config.project import ProjectFolder
from tasks.history.inputs import mark_of
from tasks.history.ledger import days_in, read_entry
from tasks.warehouse import arrivals, connect, deliveries
from tasks.warehouse.deliveries import Sighting

_NAMED = 10


def require_history(project: ProjectFolder, day: date) -> None:
    """Refuse to go on without deliveries that published days are known to have had."""
    with connect(project.warehouse_path) as warehouse:
        sightings = deliveries.sightings(warehouse)
    if lost := lost_files(project, day, sightings):
        raise refusal(lost)


def lost_files(project: ProjectFolder, day: date, sightings: Sequence[Sighting]) -> list[str]:
    """Of the files that the nearest and latest days used, those that a run for `day` would lack."""
    days = days_in(project.output)
    nearest = [published for published in days if published <= day][-2:]
    entries = (read_entry(project.published_folder(near)) for near in {*nearest, *days[-1:]})
    seen: dict[date | None, list[Sighting]] = {}
    for sighting in sightings:
        seen.setdefault(sighting.day, []).append(sighting)
    lost = set()
    for entry in filter(None, entries):
        for (name, dated), mark in entry.inputs.marks().items() if entry.inputs else ():
            is_kept = any(
                mark_of(sighting.sha256) == mark
                or (sighting.source == name and entry.is_before(sighting.ingested_at))
                for sighting in seen.get(dated, ())
            )
            if not is_kept and (file := _needed_file(project, day, name, dated, sightings)):
                lost.add(file)
    return sorted(lost)


def refusal(lost: Sequence[str]) -> DataError:
    more = f" and {len(lost) - _NAMED:,} more" if lost[_NAMED:] else ""
    return DataError(
        f"Published days used {counted(len(lost), 'file')} that neither the sources' folders nor "
        f"the warehouse has now: {', '.join(lost[:_NAMED])}{more}.",
        advice="Restore .ssi/warehouse.duckdb from a recent backup, or put the files back. To go "
        "on without them, list them under their source's skip, or move output/ aside to start "
        "afresh.",
    )


def _needed_file(
    project: ProjectFolder, day: date, name: str, dated: date | None, sightings: Sequence[Sighting]
) -> str | None:
    """The delivery's file, unless the run has no use for it or can read it again."""
    source = project.config.all_sources.get(name)
    if source is None or source.path is None or source.is_dated != (dated is not None):
        return None
    file = arrivals.file_for(source, dated)
    if (dated or day) > day or arrivals.is_skipped(source, dated, file):
        return None
    if arrivals.locate(file, project.folder).exists():
        return None
    if dated and not project.config.needs_every_delivery(name):
        stored = (sighting.day for sighting in sightings if sighting.source == name)
        for other in {*arrivals.files_of(source, project.folder), *stored}:
            is_skipped = arrivals.is_skipped(source, other, arrivals.file_for(source, other))
            if other and dated < other <= day and not is_skipped:
                return None
    return file
