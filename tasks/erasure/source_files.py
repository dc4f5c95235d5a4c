"""The user's own files that still hold erased people. They are read, and never changed."""

from collections.abc import Iterator
from dataclasses import dataclass

from tasks.common.errors import DataError
from tasks.config.project import ProjectFolder
from tasks.erasure import person_rows
from tasks.erasure.erasure_list import ErasureList
from tasks.tables import ChunkedTable, read_chunked
from tasks.warehouse import arrivals

_LINES_TOLD = 20


@dataclass(frozen=True)
class FileWithErased:
    file: str
    rows: int | None  # None if it cannot be read
    lines: tuple[int, ...] = ()  # the first few


def files_that_hold(project: ProjectFolder, erased: ErasureList) -> list[FileWithErased]:
    found: dict[str, FileWithErased] = {}
    for sources, file, table in _tables(project):
        if table is None:
            found.setdefault(file, FileWithErased(file, None))
            continue
        lines = [
            line
            for raw in table
            for line in raw.lines[
                person_rows.their_rows(erased, project.config, sources, raw)
            ].tolist()
        ]
        if lines:
            found[file] = FileWithErased(file, len(lines), tuple(lines[:_LINES_TOLD]))
    return list(found.values())


def _tables(project: ProjectFolder) -> Iterator[tuple[list[str], str, ChunkedTable | None]]:
    config = project.config
    for name, source in config.all_sources.items():
        if (readers := person_rows.readers(config, name))[0] != name:
            continue
        expected = [source.key or config.link_of(name)]
        expected += [column.from_ or own for own, column in source.columns.items()]
        for file in arrivals.files_of(source, project.folder).values():
            path = arrivals.locate(file, project.folder)
            try:
                yield (
                    readers,
                    file,
                    read_chunked(path, source.read_options, name=file, expected=expected),
                )
            except (DataError, OSError):
                yield readers, file, None
