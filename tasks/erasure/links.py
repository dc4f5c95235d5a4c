"""How a source's rows are joined to records, described by the column names in its files."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

from ssi.cells.spelling import fold
from tasks.config import Config
from tasks.config.links import holders

KEY = "(key)"  # stands for the key's name, which may change


class SourceColumn(NamedTuple):
    source: str
    column: str  # its name in the files, folded

    @classmethod
    def of(cls, source: str, column: str) -> "SourceColumn":
        return cls(source, fold(column))

    def __str__(self) -> str:
        return f"{self.source}.{self.column}"


@dataclass(frozen=True)
class Link:
    """How one source reads a table. The warehouse stores this, so a new field needs a default."""

    source: str
    column: str  # the join column
    by: str  # `KEY` or the id that it holds, which is also the name of its hashes in the list
    parent: SourceColumn  # the column from which a record has that key or id
    ids: dict[str, str] = field(default_factory=dict)  # the column of each id that it gives
    values: tuple[str, ...] = ()  # its other declared columns
    where: dict[str, tuple[str, ...]] = field(default_factory=dict)
    row_id: str | None = None
    is_timed: bool = False  # whether a later row follows an earlier one, and does not correct it
    is_summarised: bool = False
    # Set when it is read, for a link that ssi.yaml no longer has: see `StoredTables`.
    is_former: bool = False
    was_by: tuple[str, ...] = ()  # its `by` at the time, if that still means the same values

    @classmethod
    def of(cls, config: Config, source: str) -> Self:
        settings, name = config.all_sources[source], config.link_of(source)
        block, ids = config.sources.get(source), id_columns(config)
        keyed = next(other for other in config.sources if config.link_of(other) == config.key)
        return cls(
            source=source,
            column=join_column(config, source),
            by=column_of(config, name),
            parent=ids.get(name) or SourceColumn.of(keyed, join_column(config, keyed)),
            ids={id_: settings.columns[id_].from_ or id_ for id_ in ids_of(config, source)},
            values=tuple(
                column.from_ or declared
                for declared, column in settings.columns.items()
                if column.type != "id"
            ),
            where=settings.where,
            row_id=config.rules(source).row_id,
            is_timed=is_timed(config, source),
            is_summarised=bool(block and block.summaries),
        )


def links_of(config: Config, source: str) -> list[Link]:
    """The links of every source that reads this source's table."""
    return [Link.of(config, reader) for reader in readers(config, source)]


def column_of(config: Config, name: str) -> str:
    """The name under which the list keeps the hashes of the key, or of an id."""
    return KEY if name == config.key else name


def join_column(config: Config, source: str) -> str:
    return config.all_sources[source].key or config.link_of(source)


def id_columns(config: Config) -> dict[str, SourceColumn]:
    """The column that each id is read from."""
    return {
        name: SourceColumn.of(source, config.sources[source].columns[name].from_ or name)
        for name, source in holders(config.sources, "id").items()
    }


def readers(config: Config, source: str) -> list[str]:
    """The sources that read the same table as this one does. It is stored once for them all."""
    origins = {
        name: (settings.path, settings.sheet, settings.database, settings.table, settings.query)
        for name, settings in config.all_sources.items()
    }
    return [name for name in origins if origins[name] == origins[source]]


def links_into(config: Config, source: str) -> list[str]:
    """The key or ids by which any source is joined to the same column of this source's table."""
    return [
        config.link_of(reader)
        for reader in readers(config, source)
        if fold(join_column(config, reader)) == fold(join_column(config, source))
    ]


def twins_of(config: Config, name: str) -> list[str]:
    """An id, and the others that are joined to the same rows, like a borrower and a guarantor."""
    joined = [source for source in config.sources if config.link_of(source) == name]
    twins = [link for source in joined for link in links_into(config, source)]
    return list(dict.fromkeys([name, *twins]))


def link_to(config: Config, name: str) -> str:
    """The key or id through which a record gets the id `name`."""
    return config.link_of(holders(config.sources, "id")[name])


def changes_hands(config: Config, name: str) -> bool:
    """Whether the id `name` can pass from one holder to the next, as an account's client can."""
    return is_timed(config, holders(config.sources, "id")[name])


def is_timed(config: Config, source: str) -> bool:
    settings = config.sources.get(source)
    return bool(settings and settings.timing) or config.is_read_at_decision(source)


def ids_of(config: Config, source: str) -> list[str]:
    """The ids that a source gives its records."""
    return [name for name, holder in holders(config.sources, "id").items() if holder == source]
