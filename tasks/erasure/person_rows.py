"""Which delivered rows are an erased person's, and which ids those rows link."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ssi.cells.spelling import fold
from tasks.common.errors import DataError
from tasks.config import Config
from tasks.config.links import holders
from tasks.erasure.erasure_list import ErasureList, add
from tasks.erasure.links import Link, column_of, link_to
from tasks.tables import ChunkedTable, RawTable
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.rows import as_series
from tasks.tables.parsing.selection import chosen_rows

_BETWEEN_CELLS = re.compile(r'[,;|"\t\r\n]')


def their_rows(erased: ErasureList, links: Sequence[Link], raw: RawTable) -> NDArray[np.bool_]:
    """Flag the rows of erased people, in a table that is joined by these links."""
    searches = list(_searches(erased, links, raw))
    theirs = np.zeros(len(raw.lines), dtype=bool)
    for cells, among in searches:
        if among:
            theirs |= erased.flags(parse_keys(cells).values, among)
    sought = set().union(*(among for _, among in searches))
    for row in np.flatnonzero(_is_broken(raw)).tolist():
        theirs[row] = mentions(erased, "\t".join(raw.row(row)), sought)
    return theirs


def theirs_in(erased: ErasureList, links: Sequence[Link], table: ChunkedTable) -> NDArray[np.bool_]:
    """`their_rows`, for all chunks of a table."""
    return np.concatenate([their_rows(erased, links, raw) for raw in table])


def mentions(erased: ErasureList, row: str, among: Collection[str]) -> bool:
    """Whether a row that could not be split has one of these hashes anywhere."""
    cells = _BETWEEN_CELLS.split(row)
    words = pa.chunked_array([[*cells, *" ".join(cells).split()]], pa.string())
    return bool(erased.flags(parse_keys(words).values, among).any())


def joined_rows(raw: RawTable, where: Mapping[str, Sequence[str]]) -> NDArray[np.bool_]:
    """Flag the rows that `where` chooses and that are not broken."""
    try:
        return chosen_rows(raw, where) & ~_is_broken(raw)
    except DataError:  # It lacks a column of `where`, so it links nobody.
        return np.zeros(len(raw.lines), dtype=bool)


def columns_called(raw: RawTable, name: str) -> list[pa.ChunkedArray]:
    try:
        position = raw.find(name)
    except DataError:  # Several columns have that name, and any may be meant.
        columns = zip(raw.header, raw.cells.columns, strict=True)
        return [cells for header, cells in columns if fold(header) == fold(name)]
    return [] if position is None else [raw.cells[position]]


def pairs_in(config: Config, name: str, table: ChunkedTable) -> pd.DataFrame:
    """The distinct `link` and `id` of the rows that give records the id `name`."""
    return pd.concat(_pairs_in(config, name, raw) for raw in table).drop_duplicates()


def _pairs_in(config: Config, name: str, raw: RawTable) -> pd.DataFrame:
    source = holders(config.sources, "id")[name]
    settings = config.sources[source]
    links = columns_called(raw, settings.key or config.link_of(source))
    ids = columns_called(raw, settings.columns[name].from_ or name)
    if not (links and ids):
        return pd.DataFrame({"link": [], "id": []}, dtype="str")
    every = pa.table({"link": parse_keys(links[0]).values, "id": parse_keys(ids[0]).values})
    pairs = every.filter(joined_rows(raw, settings.where)).to_pandas().astype("str")
    pairs = pairs.dropna(subset="link").drop_duplicates()
    gaps = [*settings.missing, *settings.columns[name].missing]
    return pairs.assign(id=pairs["id"].mask(pairs["id"].isin(gaps)))


def history_of(pairs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Merge deliveries' pairs, oldest first. A pair `holds` if no later delivery has its link."""
    history = pd.DataFrame({"link": [], "id": []}, dtype="str").assign(holds=False)
    for later in pairs:
        history["holds"] &= ~history["link"].isin(later["link"])
        history = pd.concat([history, later.assign(holds=True)], ignore_index=True)
        history = history.drop_duplicates(["link", "id"], keep="last")
    return history.dropna(subset="id")


def follow_up(
    erased: ErasureList, config: Config, name: str, history: pd.DataFrame, *, is_whole: bool
) -> None:
    """Name the keys or ids that lead to a named id, such as the accounts of an erased client.

    Unless the history `is_whole`, spared ones are left alone: they may have been corrected since.
    """
    column = column_of(config, link_to(config, name))
    theirs = history[erased.flags(pa.array(history["id"]), erased.named.get(name, ()))]
    links = set(erased.hashes(theirs.loc[theirs["holds"], "link"]))
    add(erased.named, column, links if is_whole else links - erased.spared.get(column, set()))
    # A link that a later delivery corrected never was theirs.
    add(erased.spared, column, set(erased.hashes(theirs["link"])) - erased.gone(column))


def follow_row_ids(
    erased: ErasureList, link: Link, tables: Callable[[], Iterable[ChunkedTable]]
) -> None:
    """Link the row ids of events that were booked to someone else, and then corrected to be theirs.

    Both rows must go: without the correction, the earlier one would count again.
    """

    def row_ids() -> Iterator[tuple[pd.Series, pd.Series]]:
        """For each delivery, oldest first: the ids of their rows, and of the other rows."""
        name = link.row_id or ""
        for table in tables():
            for position in range(len(columns_called(table.outline, name))):
                theirs, others = [], []
                for raw in table:
                    ids = as_series(parse_keys(columns_called(raw, name)[position]).values)
                    is_theirs = their_rows(erased, [link], raw)
                    theirs.append(ids[is_theirs & ~_is_broken(raw)].dropna())
                    others.append(ids[~is_theirs])
                yield pd.concat(theirs), pd.concat(others)

    owned: set[str] = set()
    for theirs, others in row_ids():
        owned = (owned | set(theirs)) - set(others[others.isin(owned | set(theirs))])
    if owned:
        moved = {row_id for _, others in row_ids() for row_id in others[others.isin(owned)]}
        add(erased.linked, _row_id_of(link.source), erased.hashes(moved))


def _row_id_of(source: str) -> str:
    return f"(row_id of {source})"


def _searches(
    erased: ErasureList, links: Iterable[Link], raw: RawTable
) -> Iterator[tuple[pa.ChunkedArray, set[str]]]:
    """Each column of `raw` that says whose a row is, with the hashes to look for in it."""
    for link in links:
        sought = [(link.column, erased.gone(link.by))]
        sought += [(column, erased.named.get(name, set())) for name, column in link.ids.items()]
        if link.row_id:
            sought.append((link.row_id, erased.linked.get(_row_id_of(link.source), set())))
        for column, among in sought:
            yield from ((cells, among) for cells in columns_called(raw, column))


def _is_broken(raw: RawTable) -> NDArray[np.bool_]:
    return np.isin(raw.lines, [line for line, _ in raw.form.broken])
