"""Find deliveries that a published day used, and that neither a file nor the warehouse has."""

from collections.abc import Iterable, Sequence
from datetime import date

from ssi.cells.spelling import counted
from tasks.common.errors import DataError
from tasks.config.project import ProjectFolder
from tasks.history.inputs import mark_of
from tasks.history.ledger import Entry
from tasks.warehouse import arrivals
from tasks.warehouse.deliveries import Sighting

_NAMED = 10


def lost_files(
    project: ProjectFolder, day: date, entries: Iterable[Entry], sightings: Sequence[Sighting]
) -> list[str]:
    """Of the files that these entries used, those that a run for `day` would have to do without."""
    seen: dict[date | None, list[Sighting]] = {}
    for sighting in sightings:
        seen.setdefault(sighting.day, []).append(sighting)
    lost = set()
    for entry in entries:
        for (name, dated), mark in entry.inputs.marks().items() if entry.inputs else ():
            is_kept = any(
                mark_of(sighting.sha256) == mark
                or (sighting.source == name and entry.is_before(sighting.ingested_at))
                for sighting in seen.get(dated, ())
            )
            if not is_kept and (file := _needed_file(project, day, name, dated, sightings)):
                lost.add(file)
    return sorted(lost)


def refusal(project: ProjectFolder, lost: Sequence[str]) -> DataError:
    warehouse = project.warehouse_path.relative_to(project.folder)
    more = f" and {len(lost) - _NAMED:,} more" if lost[_NAMED:] else ""
    return DataError(
        f"Published days used {counted(len(lost), 'file')} that neither the sources' folders nor "
        f"the warehouse has now: {', '.join(lost[:_NAMED])}{more}.",
        advice=f"Restore {warehouse} from a recent backup, or put the files back. To go on "
        "without them, list them under their source's skip, or move output/ aside to start afresh.",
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
