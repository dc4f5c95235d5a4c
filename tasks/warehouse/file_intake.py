"""Store a source's files that are new or have changed."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date

from tasks.common.errors import DataError, DataErrors, PipelineError, TransientError
from tasks.common.hashing import digest
from tasks.config.columns import BOUNDS
from tasks.config.project import ProjectFolder
from tasks.tables import ChunkedTable, read_chunked
from tasks.tables.files import parts_of
from tasks.warehouse import arrivals, deliveries
from tasks.warehouse.connection import Connection, transaction
from tasks.warehouse.deliveries import Delivery

# Returns a table without the rows that must not be stored.
RowFilter = Callable[[ChunkedTable], ChunkedTable]


def store_files(
    warehouse: Connection,
    project: ProjectFolder,
    source: str,
    day: date,
    files: Mapping[date | None, str],
    admit: RowFilter,
) -> None:
    """Store those of `files` that are due by `day`. A bad file does not keep the others out."""
    settings = project.config.all_sources[source]
    fresh = deliveries.freshly_read(warehouse)
    signatures = {
        delivery.day: signature
        for delivery, signature in arrivals.stored(warehouse, project, source).items()
        if delivery.content in fresh
    }
    refusals = []
    for file_day, file in files.items():
        if (file_day or day) <= day and not arrivals.is_skipped(settings, file_day, file):
            try:
                _store_file(warehouse, project, source, file_day, signatures.get(file_day), admit)
            except (DataError, TransientError) as refusal:
                refusals.append(refusal)
    raise_any(refusals)


def raise_any(refusals: Sequence[PipelineError]) -> None:
    if len(refusals) > 1:
        raise DataErrors(refusals)
    if refusals:
        raise refusals[0]


def _store_file(
    warehouse: Connection,
    project: ProjectFolder,
    source: str,
    day: date | None,
    stored_signature: str | None,
    admit: RowFilter,
) -> None:
    """Store one file, unless it still has the signature with which this release read it."""
    settings = project.config.all_sources[source]
    file = arrivals.file_for(settings, day)
    path = arrivals.locate(file, project.folder)
    try:
        if arrivals.signature(path, settings) == stored_signature:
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
                deliveries.store(warehouse, content, admit(table))
            if arrivals.signature(path, settings) != signature:
                raise TransientError(f"{file} changed while it was read. Run again.")
            delivery = Delivery(source, day, file, sha256, content)
            deliveries.record(warehouse, delivery, settings, signature)
    except OSError as error:
        raise TransientError(f"{file} cannot be read: {error.strerror}.") from error


def _names_in_file(project: ProjectFolder, source: str) -> list[str]:
    """The key's name, and then the columns'."""
    rules = project.config.rules(source)
    return [
        rules.key_from or rules.key,
        *(column.from_ or name for name, column in rules.columns.items() if name != BOUNDS),
    ]
