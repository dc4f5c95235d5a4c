"""Ingest a project's sources, leaving out the rows of erased people."""

from collections.abc import Callable
from datetime import date
from functools import partial

from tasks.common.errors import DataError, TransientError
from tasks.config.project import ProjectFolder
from tasks.erasure import warehouse_rows
from tasks.warehouse import IngestedSource, arrivals, connect, snapshots
from tasks.warehouse.file_intake import raise_any, store_files
from tasks.warehouse.query_intake import store_query_results
from tasks.warehouse.source_state import source_as_of


def ingest_source(project: ProjectFolder, source: str, day: date) -> IngestedSource:
    """Store a source's new or corrected deliveries, and parse them."""
    settings = project.config.all_sources[source]
    files = arrivals.files_of(settings, project.folder)
    without_erased = partial(warehouse_rows.admitted, project, source)
    with connect(project.warehouse_path) as warehouse:
        snapshots.revive(warehouse, project, source, day)
        if settings.database is not None:
            store_query_results(warehouse, project, source, day, without_erased)
        else:
            store_files(warehouse, project, source, day, files, without_erased)
        return source_as_of(warehouse, project, source, day, has_files=bool(files))


def ingest_sources(
    project: ProjectFolder,
    day: date,
    ingest: Callable[[ProjectFolder, str, date], IngestedSource] = ingest_source,
) -> tuple[IngestedSource, ...]:
    """Ingest every source. Good files are stored even if one fails, as they may be gone later."""
    sources, refusals = [], []
    for source in project.config.all_sources:
        try:
            sources.append(ingest(project, source, day))
        except (DataError, TransientError) as refusal:
            refusals.append(refusal)
    if warehouse_rows.catch_up(project):
        return ingest_sources(project, day, ingest)
    raise_any(refusals)
    return tuple(sources)
