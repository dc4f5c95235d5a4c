"""The user's own files that still hold erased people. They are read, and never changed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from tasks.common.errors import DataError
from tasks.config.project import ProjectFolder
from tasks.erasure import person_rows
from tasks.erasure.erasure_list import ErasureList
from tasks.erasure.links import Link, links_of
from tasks.tables import ChunkedTable, read_chunked
from tasks.warehouse import arrivals

_LINES_SHOWN = 20


@dataclass(frozen=True)
class FileWithErased:
    file: str
    rows: int | None  # None if it could not be searched
    lines: tuple[int, ...] = ()  # the first few


def files_that_hold(
    project: ProjectFolder, erased: ErasureList, undeclared: Iterable[str] = ()
) -> list[FileWithErased]:
    """`undeclared` are files that had their rows, and that ssi.yaml no longer says how to read."""
    files: dict[str, FileWithErased] = {}
    for links, file, table in _tables(project):
        if table is None or not person_rows.columns_called(table.outline, links[0].column):
            files.setdefault(file, FileWithErased(file, None))
            continue
        lines = [
            line
            for raw in table
            for line in raw.lines[person_rows.their_rows(erased, links, raw)].tolist()
        ]
        if lines:
            files[file] = FileWithErased(file, len(lines), tuple(lines[:_LINES_SHOWN]))
    for file in sorted(undeclared):
        if arrivals.locate(file, project.folder).exists():
            files.setdefault(file, FileWithErased(file, None))
    return list(files.values())


def _tables(project: ProjectFolder) -> Iterator[tuple[list[Link], str, ChunkedTable | None]]:
    config = project.config
    for name, source in config.all_sources.items():
        if (links := links_of(config, name))[0].source != name:
            continue
        expected = [links[0].column]
        expected += [column.from_ or declared for declared, column in source.columns.items()]
        for file in arrivals.files_of(source, project.folder).values():
            path = arrivals.locate(file, project.folder)
            try:
                yield (
                    links,
                    file,
                    read_chunked(path, source.read_options, name=file, expected=expected),
                )
            except (DataError, OSError):
                yield links, file, None
