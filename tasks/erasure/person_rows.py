"""Which delivered rows are an erased person's, and which ids those rows link."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ssi.cells.spelling import fold
from tasks.common.errors import DataError
from tasks.config import Config
from tasks.config.links import holders
from tasks.erasure.erasure_list import ErasureList, add, column_of
from tasks.tables import ChunkedTable, RawTable
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.rows import as_series
from tasks.tables.parsing.selection import chosen_rows

_BETWEEN_CELLS = re.compile(r'[,;|"\t\r\n]')


def their_rows(
    erased: ErasureList, config: Config, sources: Collection[str], raw: RawTable
) -> NDArray[np.bool_]:
    """`sources` read this table. Without any, it is searched as though each of them did."""
    searches = list(_searches(erased, config, sources, raw))
    searches = searches or list(_searches(erased, config, config.all_sources, raw))
    # No column is known to hold the key, so any of them might.
    searches = searches or [(cells, erased.everyone()) for cells in raw.cells.columns]
    theirs = np.zeros(len(raw.lines), dtype=bool)
    for cells, among in searches:
        theirs |= erased.flags(parse_keys(cells).values, among)
    sought = set().union(*(among for _, among in searches))
    for at in np.flatnonzero(_is_broken(raw)).tolist():
        theirs[at] = mentions(erased, "\t".join(raw.row(at)), sought)
    return theirs


def mentions(erased: ErasureList, row: str, among: Collection[str]) -> bool:
    """Whether a row that could not be split has one of these hashes anywhere."""
    cells = _BETWEEN_CELLS.split(row)
    words = pa.chunked_array([[*cells, *" ".join(cells).split()]], pa.string())
    return bool(erased.flags(parse_keys(words).values, among).any())


def readers(config: Config, source: str) -> list[str]:
    """The sources that read the same table as this one does. It is stored once for them all."""
    places = {
        name: (own.path, own.sheet, own.database, own.table, own.query)
        for name, own in config.all_sources.items()
    }
    return [name for name in places if places[name] == places[source]]


def links_into(config: Config, source: str) -> list[str]:
    """The key or ids by which any source reads the same column of the same table as this one."""
    columns = {
        reader: fold(config.all_sources[reader].key or config.link_of(reader))
        for reader in readers(config, source)
    }
    return [config.link_of(reader) for reader in columns if columns[reader] == columns[source]]


def twins_of(config: Config, name: str) -> list[str]:
    """An id, and the others that are joined to the same rows, like a borrower and a guarantor."""
    joined = [source for source in config.sources if config.link_of(source) == name]
    twins = [link for source in joined for link in links_into(config, source)]
    return list(dict.fromkeys([name, *twins]))


def link_to(config: Config, name: str) -> str:
    """The key or id through which a record gets the id `name`."""
    return config.link_of(holders(config.sources, "id")[name])


def changes_hands(config: Config, name: str) -> bool:
    """Whether a link's later id follows the earlier one in time. Otherwise it corrects it."""
    source = holders(config.sources, "id")[name]
    return bool(config.sources[source].time) or config.is_read_at_decision(source)


def ids_of(config: Config, source: str) -> list[str]:
    """The ids that a source gives its records."""
    return list(holders({source: config.sources[source]}, "id")) if source in config.sources else []


def pairs_in(config: Config, source: str, name: str, raw: RawTable) -> pd.DataFrame:
    """The distinct `link` and `id` of the rows by which `source` gives a record the id `name`."""
    settings = config.sources[source]
    links = _called(raw, settings.key or config.link_of(source))
    ids = _called(raw, settings.columns[name].from_ or name)
    if not (links and ids):
        return pd.DataFrame({"link": [], "id": []}, dtype="str")
    try:
        chosen = chosen_rows(raw, settings.where) & ~_is_broken(raw)
    except DataError:  # It lacks a column of `where`, so it links nobody.
        chosen = np.zeros(len(raw.lines), dtype=bool)
    pairs = pa.table({"link": parse_keys(links[0]).values, "id": parse_keys(ids[0]).values})
    found = pairs.filter(chosen).to_pandas().astype("str").dropna(subset="link").drop_duplicates()
    gaps = [*settings.missing, *settings.columns[name].missing]
    return found.assign(id=found["id"].mask(found["id"].isin(gaps)))


def history_of(pairs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The pairs of deliveries, oldest first, as one table. `holds` if no later one has the link."""
    history = pd.DataFrame({"link": [], "id": []}, dtype="str").assign(holds=False)
    for later in pairs:
        history["holds"] &= ~history["link"].isin(later["link"])
        history = pd.concat([history, later.assign(holds=True)], ignore_index=True)
        history = history.drop_duplicates(["link", "id"], keep="last")
    return history.dropna(subset="id")


def follow_up(
    erased: ErasureList, config: Config, name: str, history: pd.DataFrame, *, is_whole: bool
) -> None:
    """What a named id is the id of, be it a record or another id, is that person's too.

    Unless the history `is_whole`, a link that was spared may have been corrected since.
    """
    column = column_of(config, link_to(config, name))
    theirs = history[erased.flags(pa.array(history["id"]), erased.named.get(name, ()))]
    links = set(erased.hashes(theirs.loc[theirs["holds"], "link"]))
    add(erased.named, column, links if is_whole else links - erased.spared.get(column, set()))
    # A link that a later delivery corrected never was theirs.
    add(erased.spared, column, set(erased.hashes(theirs["link"])) - erased.gone(column))


def follow_row_ids(
    erased: ErasureList, config: Config, source: str, tables: Callable[[], Iterable[ChunkedTable]]
) -> None:
    """An event that was booked to someone else, and corrected to be theirs, goes in both forms.

    Without the correction, the earlier row would count for that other person again.
    """

    def row_ids() -> Iterator[tuple[pd.Series, pd.Series]]:
        """Of each delivery, oldest first: those of their rows, and those of the others."""
        name = config.rules(source).row_id or ""
        for table in tables():
            for place in range(len(_called(table.outline, name))):
                own, others = [], []
                for raw in table:
                    ids = as_series(parse_keys(_called(raw, name)[place]).values)
                    theirs = their_rows(erased, config, [source], raw)
                    own.append(ids[theirs & ~_is_broken(raw)].dropna())
                    others.append(ids[~theirs])
                yield pd.concat(own), pd.concat(others)

    owned: set[str] = set()
    for theirs, others in row_ids():
        owned = (owned | set(theirs)) - set(others[others.isin(owned | set(theirs))])
    if owned:
        moved = {row_id for _, others in row_ids() for row_id in others[others.isin(owned)]}
        add(erased.linked, _row_id_of(source), erased.hashes(moved))


def _row_id_of(source: str) -> str:
    return f"(row_id of {source})"


def _searches(
    erased: ErasureList, config: Config, sources: Iterable[str], raw: RawTable
) -> Iterator[tuple[pa.ChunkedArray, set[str]]]:
    """Each column of `raw` that says whose a row is, with the hashes to look for in it."""
    for source in sources:
        settings, link = config.all_sources[source], config.link_of(source)
        for cells in _called(raw, settings.key or link):
            yield cells, erased.gone(column_of(config, link))
        if moved := erased.linked.get(_row_id_of(source)):
            yield from ((cells, moved) for cells in _called(raw, config.rules(source).row_id or ""))
        for name in ids_of(config, source):
            for cells in _called(raw, settings.columns[name].from_ or name):
                yield cells, erased.named.get(name, set())


def _called(raw: RawTable, name: str) -> list[pa.ChunkedArray]:
    try:
        position = raw.find(name)
    except DataError:  # Several columns have that name, and any may be meant.
        return [raw.cells[at] for at, own in enumerate(raw.header) if fold(own) == fold(name)]
    return [] if position is None else [raw.cells[position]]


def _is_broken(raw: RawTable) -> NDArray[np.bool_]:
    return np.isin(raw.lines, [line for line, _ in raw.form.broken])
