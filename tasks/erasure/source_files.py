"""The user's own files that still hold erased people. They are read, and never changed."""

from collections.abc import Iterator
from dataclasses import dataclass

from tasks.common.errors import DataError
from tasks.config.project import Project
from tasks.erasure import person_rows
from tasks.erasure.erasure_list import Erased
from tasks.tables import Pieces, read_pieces
from tasks.warehouse import arrivals

_LINES_TOLD = 20


@dataclass(frozen=True)
class SourceFile:
    file: str
    rows: int | None  # None if it cannot be read
    lines: tuple[int, ...] = ()  # the first few


def files_that_hold(project: Project, erased: Erased) -> list[SourceFile]:
    found: dict[str, SourceFile] = {}
    for feeds, file, table in _tables(project):
        if table is None:
            found.setdefault(file, SourceFile(file, None))
            continue
        lines = [
            line
            for raw in table
            for line in raw.lines[
                person_rows.their_rows(erased, project.config, feeds, raw)
            ].tolist()
        ]
        if lines:
            found[file] = SourceFile(file, len(lines), tuple(lines[:_LINES_TOLD]))
    return list(found.values())


def _tables(project: Project) -> Iterator[tuple[list[str], str, Pieces | None]]:
    config = project.config
    for name, feed in config.feeds.items():
        if (readers := person_rows.readers(config, name))[0] != name:
            continue
        expected = [feed.key or config.link_of(name)]
        expected += [column.from_ or own for own, column in feed.columns.items()]
        for file in arrivals.files_of(feed, project.folder).values():
            path = arrivals.locate(file, project.folder)
            try:
                yield (
                    readers,
                    file,
                    read_pieces(path, feed.read_options, name=file, expected=expected),
                )
            except (DataError, OSError):
                yield readers, file, None
