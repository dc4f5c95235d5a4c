"""The warehouse's tables, each with the links that say whose its rows are.

A table that a source reads today has that source's link. Any other keeps the link that it had when
a run last used it. If the warehouse has no note of that, the published days' settings are asked.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property

import duckdb
from pydantic import TypeAdapter

from ssi.cells.spelling import fold
from tasks.config.project import ProjectFolder
from tasks.erasure.links import KEY, Link, SourceColumn, id_columns, links_of, readers
from tasks.history.inputs import Inputs, Marks, mark_of
from tasks.history.ledger import days_in, read_entry
from tasks.tables import ChunkedTable
from tasks.warehouse import deliveries
from tasks.warehouse.connection import Connection, transaction
from tasks.warehouse.deliveries import Delivery

_LINK = TypeAdapter(Link)


@dataclass(frozen=True)
class StoredTable:
    delivery: Delivery  # the last one with this content
    links: tuple[Link, ...]  # empty if nothing says how it was joined

    def is_read_by(self, source: str) -> bool:
        return any(link.source == source and not link.is_former for link in self.links)


class StoredTables:
    """Iterating gives every table, with those that count for a later day after the others."""

    def __init__(self, warehouse: Connection, project: ProjectFolder) -> None:
        self.warehouse, self.project, self.config = warehouse, project, project.config
        self._today = {source: Link.of(self.config, source) for source in self.config.all_sources}
        query = "SELECT feed, day, file, sha256, content FROM deliveries ORDER BY day, id"
        self._deliveries: dict[str, list[Delivery]] = {}
        for row in warehouse.execute(query).fetchall():
            self._deliveries.setdefault(row[-1], []).append(Delivery(*row))
        headers = warehouse.execute("SELECT content, header FROM contents").fetchall()
        self._headers = {content: set(map(fold, header)) for content, header in headers}
        self._current: dict[str, set[str]] = {}  # by content, the sources that it counts for
        for source in self.config.all_sources:
            for delivery in deliveries.current(warehouse, self.config, source):
                self._current.setdefault(delivery.content, set()).add(source)
        self._saved = _saved_links(warehouse)
        self.renamed = dict(self._renamed_sources())
        self._links = {content: self._last_links(content) for content in self._deliveries}

    def __iter__(self) -> Iterator[StoredTable]:
        return iter(self._tables)

    def load(self, table: StoredTable) -> ChunkedTable:
        return deliveries.load(self.warehouse, table.delivery)

    def of_source(self, source: str) -> Iterator[ChunkedTable]:
        return (self.load(table) for table in self if table.is_read_by(source))

    def save_links(self) -> None:
        changed = [
            content
            for content in self._saved.keys() | self._links.keys()
            if self._saved.get(content, []) != self._links.get(content, [])
        ]
        rows = [(content, link) for content in changed for link in self._links.get(content, [])]
        if changed:
            with transaction(self.warehouse):
                self.warehouse.execute("DELETE FROM links WHERE content IN ?", [changed])
                self.warehouse.execute(
                    "INSERT INTO links SELECT unnest(?::VARCHAR[]), unnest(?::VARCHAR[])",
                    [[row[0] for row in rows], [_LINK.dump_json(row[1]).decode() for row in rows]],
                )

    def follow_rename(self, column: SourceColumn) -> SourceColumn:
        return column._replace(source=self.renamed.get(column.source, column.source))

    def is_rekeyed(self, name: str, former: SourceColumn) -> bool:
        """Whether the key or id `name` now has other values than it had from the column `former`.

        It has if one table has both columns. Otherwise the column was only renamed or moved.
        """
        source = self._today.get(former.source)
        if name == KEY:
            column = fold(source.column) if source and source.by == KEY else None
        else:
            now = id_columns(self.config).get(name)
            column = now.column if now else None
        return column not in (None, former.column) and any(
            {column, former.column} <= self._headers[content]
            and any(link.source == former.source for link in links)
            for content, links in self._links.items()
        )

    @cached_property
    def _tables(self) -> list[StoredTable]:
        last = sorted(
            (same[-1] for same in self._deliveries.values()),
            key=lambda delivery: (delivery.content in self._current, delivery.day or date.min),
        )
        return [StoredTable(delivery, self._links_now(delivery.content)) for delivery in last]

    def _links_now(self, content: str) -> tuple[Link, ...]:
        """Today's link for each that still joins the table alike. The rest are marked former."""
        links: dict[str, Link] = {}
        for link in self._links[content]:
            today = self._today.get(link.source)
            if today and _join_alike(link, today):
                links |= {same.source: same for same in self._of_readers(link.source, content)}
            else:
                links.setdefault(link.source, self._as_former(link))
        return tuple(links.values())

    def _as_former(self, link: Link) -> Link:
        """An id may mean something else by now, so the link gets hashes under a name of its own."""
        ids = {
            name: column
            for name, column in link.ids.items()
            if not self.is_rekeyed(name, SourceColumn.of(link.source, column))
        }
        was_by = () if self.is_rekeyed(link.by, link.parent) else (link.by,)
        by = KEY if KEY in was_by else f"({link.source}.{link.column} from {link.parent})"
        return replace(link, by=by, ids=ids, is_former=True, was_by=was_by)

    def _last_links(self, content: str) -> list[Link]:
        current = {
            link.source: link
            for source in sorted(self._current.get(content, ()))
            for link in self._of_readers(source, content)
        }
        if current:
            return list(current.values())
        return [
            replace(
                link,
                source=self.renamed.get(link.source, link.source),
                parent=self.follow_rename(link.parent),
            )
            for link in self._saved.get(content) or self._inferred_links(content)
        ]

    def _of_readers(self, source: str, content: str) -> list[Link]:
        links = (self._today[reader] for reader in readers(self.config, source))
        return [link for link in links if fold(link.column) in self._headers[content]]

    def _inferred_links(self, content: str) -> list[Link]:
        """The links of a day that used the table, or else of the latest settings that read it."""
        delivery = self._deliveries[content][-1]
        source, mark = delivery.source, mark_of(delivery.sha256)

        def candidates() -> Iterator[list[Link]]:
            days = [day for day in self._days if source in day[0].settings["sources"]]
            for inputs, marks in days:
                if marks.get((source, delivery.day)) == mark:
                    yield links_of(inputs.config, source)
            if (renamed := self.renamed.get(source, source)) in self._today:
                yield links_of(self.config, renamed)
            yield from (links_of(inputs.config, source) for inputs, _ in days)

        for links in candidates():
            if fitting := [link for link in links if fold(link.column) in self._headers[content]]:
                return fitting
        return []

    @cached_property
    def _days(self) -> list[tuple[Inputs, Marks]]:
        """The inputs of the published days, newest first."""
        folders = map(self.project.published_folder, reversed(days_in(self.project.output)))
        entries = filter(None, map(read_entry, folders))
        return [(entry.inputs, entry.inputs.marks()) for entry in entries if entry.inputs]

    def _renamed_sources(self) -> Iterator[tuple[str, str]]:
        """Pairs of a source that is gone and the new one that reads its tables."""
        for content, sources in self._current.items():
            saved = self._saved.get(content) or self._deliveries[content]
            before = {link.source for link in saved}
            gone, new = before - self._today.keys(), sources - before
            if len(gone) == len(new) == 1:
                yield gone.pop(), new.pop()


def _join_alike(link: Link, other: Link) -> bool:
    if fold(link.column) != fold(other.column):
        return False
    return link.by == other.by == KEY or link.parent == other.parent


def _saved_links(warehouse: Connection) -> dict[str, list[Link]]:
    try:
        rows = warehouse.execute("SELECT content, link FROM links ORDER BY rowid").fetchall()
    except duckdb.CatalogException:  # An earlier format, opened for reading.
        rows = []
    parse = cache(_LINK.validate_json)
    links: dict[str, list[Link]] = {}
    for content, text in rows:
        links.setdefault(content, []).append(parse(text))
    return links
