"""How each table reaches the key: directly, through an id of another table, or not for certain."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from ssi.cells.spelling import fold, shown
from tasks.commands.init import identifiers
from tasks.commands.init.survey import Survey
from tasks.common.errors import DataError
from tasks.tables.inference.column_types import guess_column

# With fewer repeats than this, a key that comes twice is a fault and not an event.
_REPEATED_SHARE = 0.05
_FEWEST_REPEATS = 6
# An id that many records share, such as a district, gives none of them events of its own.
_MOST_RECORDS_AN_ID = 5


@dataclass(frozen=True, eq=False)
class Id:
    """The key, or an id that each record has. `values` is indexed by the key."""

    table: Survey | None  # None for the key itself
    column: str
    meanings: frozenset[str]
    values: pd.Series

    @property
    def distinct(self) -> pd.Index:
        return pd.Index(self.values.dropna().unique())


@dataclass(frozen=True)
class Route:
    column: str  # in the table's own files
    by: Id
    where: dict[str, str] = field(default_factory=dict)
    has_many_rows: bool = False
    doubt: str | None = None

    def for_records(self, table: Survey, column: str) -> pd.Series:
        """A column's value for each record, from a table with one row for each id."""
        latest = self.rows(table, column).drop_duplicates(self.column, keep="last")
        return self.by.values.map(latest.set_index(self.column, drop=False)[column])

    def rows(self, table: Survey, *columns: str) -> pd.DataFrame:
        """The link and these columns, in the rows that can reach a record."""
        rows = table.frame(self.column, *columns, *self.where)
        for name, level in self.where.items():
            rows = rows[rows[name] == level]
        return rows.dropna(subset=self.column)


def find_routes(tables: list[Survey], key: str, response: str) -> dict[Survey, Route]:
    """How each table is joined, working outwards from those that have the column `key`."""
    direct = _holders_of_key(tables, key)
    keys = pd.concat([table.frame(name)[name] for table, name in direct.items()]).dropna().unique()
    meanings = {identifiers.meaning(table, name) for table, name in direct.items()}
    known = [Id(None, key, frozenset(meanings), pd.Series(keys, keys))]
    routes: dict[Survey, Route] = {}
    reached = {table: Route(name, known[0]) for table, name in direct.items()}
    while reached:
        for table, route in reached.items():
            routes[table] = shaped = _with_shape(table, route)
            known += [] if shaped.has_many_rows else _ids_given(table, shaped, tables)
        pending = [table for table in tables if table not in routes]
        reached = {table: sure for table in pending if (sure := _by_name(table, known))} or {
            table: sure for table in pending if (sure := _by_values(table, known, response))
        }
    for table in pending:
        routes[table] = _with_shape(table, _doubtful(table, known, response))
    return {table: routes[table] for table in tables}


def _holders_of_key(tables: list[Survey], key: str) -> dict[Survey, str]:
    """The key's column in each table. If the key is `id`, a table's `client_id` comes first."""
    holders = {table: key for table in tables if table.latest.find(key) is not None}
    for table in holders if identifiers.is_bare(key) else ():
        others = {identifiers.meaning(other, key) for other in holders if other is not table}
        foreign = (name for name in table.latest.header if not identifiers.is_bare(name))
        holders[table] = next((n for n in foreign if identifiers.meaning(table, n) in others), key)
    return holders


def _ids_given(table: Survey, route: Route, tables: list[Survey]) -> Iterator[Id]:
    looked_up = {fold(other.latest.header[0]) for other in tables if other is not table}
    names = [name for name in table.latest.header if name and fold(name) in looked_up]
    lookups = [
        name
        for name in names
        if guess_column(table.latest, table.latest.require(name)).type == "category"
    ]
    for name in dict.fromkeys([*identifiers.ids_of(table), *lookups]):
        if fold(name) != fold(route.column):
            meanings = frozenset([identifiers.meaning(table, name)])
            yield Id(table, name, meanings, route.for_records(table, name))


def _by_name(table: Survey, known: list[Id]) -> Route | None:
    routes = []
    for name in filter(None, table.latest.header):
        for by in known:
            if identifiers.meaning(table, name) in by.meanings:
                is_shared = by.values.count() > _MOST_RECORDS_AN_ID * len(by.distinct)
                if not (is_shared and _repeats(table, name)):
                    routes.append(Route(name, by))
    return routes[0] if routes else None


def _by_values(table: Survey, known: list[Id], response: str) -> Route | None:
    sure = [
        Route(name, by)
        for name, values in _candidates(table, response).items()
        for by in known
        if identifiers.is_beyond_chance(
            values,
            by.distinct,
            has_own_meaning=identifiers.is_named_as_id(name) and not identifiers.is_bare(name),
        )
    ]
    return sure[0] if len({route.column for route in sure}) == 1 else None


def _doubtful(table: Survey, known: list[Id], response: str) -> Route:
    overlaps = {
        (name, by): len(values.intersection(by.distinct)) / len(values.union(by.distinct))
        for name, values in _candidates(table, response).items()
        for by in known
        if len(values)
    }
    possible = [pair for pair, overlap in overlaps.items() if overlap]
    if not possible:
        key = shown(known[0].column)
        raise DataError.of_file(
            table.latest.name,
            f"has no column {key}, and no other column holds the keys or ids of the other files. "
            f"Rename its key column to {key}, or leave the file out.",
        )
    name, by = max(possible, key=lambda pair: (not _repeats(table, pair[0]), overlaps[pair]))
    holder = f" of {by.table.series.path}" if by.table else ""
    doubt = (
        f"Is {shown(name)} in {table.series.path} the {shown(by.column)}{holder}? "
        "Their values overlap, but so would those of two unrelated numberings."
    )
    return Route(name, by, doubt=doubt)


def _candidates(table: Survey, response: str) -> dict[str, pd.Index]:
    """The distinct values of each column that could be a link: ids, and unique columns."""
    ids, candidates = identifiers.ids_of(table), {}
    for name in dict.fromkeys(filter(None, table.latest.header)):
        if fold(name) != fold(response):
            latest = table.frame(name, latest=True)[name]
            if name in ids or latest.nunique() >= 0.9 * len(latest):
                candidates[name] = pd.Index(table.frame(name)[name].dropna().unique())
    return candidates


def _with_shape(table: Survey, route: Route) -> Route:
    """The route, marked as to a link table or to events if an id has several rows."""
    if not _repeats(table, route.column):
        return route
    where = _one_row_each(table, route.column)
    return replace(route, where=where, has_many_rows=not where)


def _repeats(table: Survey, column: str) -> bool:
    for raw in table.deliveries.values():
        rows = raw.cells.group_by(raw.cells.column_names).aggregate([])
        ids = rows[raw.require(column)].to_pandas()
        repeats = int(ids[ids != ""].duplicated().sum())
        if repeats >= max(_FEWEST_REPEATS, _REPEATED_SHARE * len(ids)):
            return True
    return False


def _one_row_each(table: Survey, column: str) -> dict[str, str]:
    """In a table of nothing but ids and roles, the role that each id has exactly once."""
    raw, ids = table.latest, identifiers.ids_of(table)
    others = {
        name: guess_column(raw, position)
        for position, name in enumerate(raw.header)
        if name not in ids
    }
    others.pop(column, None)
    if len(ids) < 2 or any(guess.type != "category" for guess in others.values()):
        return {}
    for name in others:
        rows = table.frame(column, name, latest=True)
        for level, level_ids in rows.groupby(name)[column]:
            if level_ids.is_unique and len(level_ids) == rows[column].nunique():
                return {name: str(level)}
    return {}
