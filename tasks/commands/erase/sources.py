"""The user's own files that still hold erased people. They are read, and never changed."""

from collections.abc import Iterator
from dataclasses import dataclass

from tasks.common.errors import DataError
from tasks.config.project import Project
from tasks.tables import RawTable, read_file
from tasks.warehouse import arrivals, ownership
from tasks.warehouse.erased import Erased

_LINES_TOLD = 20


@dataclass(frozen=True)
class SourceFile:
    file: str
    rows: int | None  # None if it cannot be read
    lines: tuple[int, ...] = ()  # the first few


def files_that_hold(project: Project, erased: Erased) -> list[SourceFile]:
    found: dict[str, SourceFile] = {}
    for feeds, file, raw in _tables(project):
        if raw is None:
            found.setdefault(file, SourceFile(file, None))
        elif (theirs := ownership.their_rows(erased, project.config, feeds, raw)).any():
            lines = raw.lines[theirs].tolist()
            found[file] = SourceFile(file, len(lines), tuple(lines[:_LINES_TOLD]))
    return list(found.values())


def _tables(project: Project) -> Iterator[tuple[list[str], str, RawTable | None]]:
    config = project.config
    for name, feed in config.feeds.items():
        if (readers := ownership.readers(config, name))[0] != name:
            continue
        expected = [feed.key or config.link_of(name)]
        expected += [column.from_ or own for own, column in feed.columns.items()]
        for file in arrivals.files_of(feed, project.folder).values():
            path = arrivals.locate(file, project.folder)
            try:
                yield (
                    readers,
                    file,
                    read_file(path, feed.read_options, name=file, expected=expected),
                )
            except (DataError, OSError):
                yield readers, file, None
