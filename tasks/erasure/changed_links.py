"""Find a person's rows through links that ssi.yaml no longer has, or did not have yet.

Both rest on `ErasureList.cells`: the hashes of the values that erased rows had in columns which
were not ids at the time. A dropped source is followed from them, and so is an id that is declared
later. A value that a remaining row has in the same column is never followed.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ssi.cells.spelling import counted, fold
from tasks.common.errors import PipelineError
from tasks.config import Config
from tasks.config.project import ERASURE_LIST
from tasks.erasure import person_rows
from tasks.erasure.erasure_list import ErasureList, add
from tasks.erasure.links import KEY, Link, SourceColumn, id_columns, links_of
from tasks.erasure.stored_tables import StoredTable, StoredTables
from tasks.tables import ChunkedTable
from tasks.tables.parsing.keys import parse_keys

_AMOUNT_OR_DATE = r"[-+]?\d*[.,]\d+|\d{1,4}[-./]\d\d?[-./]\d{1,4}(?:[ T].*)?"

Searched = tuple[Sequence[Link], ChunkedTable, NDArray[np.bool_]]  # with the erased rows flagged


def moved_ids(erased: ErasureList, config: Config) -> set[str]:
    """The ids that come from another column than the one that their hashes were taken from."""
    now = id_columns(config)
    return {name for name, column in now.items() if erased.id_columns.get(name, column) != column}


def update_ids(erased: ErasureList, tables: StoredTables) -> None:
    """Bring the list up to date with ids that were added, dropped, renamed or re-keyed."""
    for old, new in tables.renamed.items():
        for header, hashes in erased.cells.pop(old, {}).items():
            _cells(erased, SourceColumn(new, header)).update(hashes)
        add(erased.unnoted, new, erased.unnoted.pop(old, ()))
    before = {name: tables.follow_rename(column) for name, column in erased.id_columns.items()}
    now = id_columns(tables.config)
    # Release 0.2.0 kept the hashes of an id, and not its column.
    traced = {*erased.named, *erased.linked, *erased.spared} - before.keys()
    for name, column in before.items():
        if now.get(name) == column:
            continue
        _cells(erased, column).update(erased.linked.get(name, ()))
        if name not in now:
            continue
        if erased.named.get(name) and now[name].column != column.column:
            raise PipelineError(
                f"People were erased by {name} when it was {column}. Now it is {now[name]}, where "
                "the same values may be other people's. If they are still the same people's, "
                f"delete {name} under 'id_columns' in {ERASURE_LIST}. If not, delete it under "
                "'named', and erase those people again by their new values."
            )
        erased.spared.pop(name, None)
        linked = erased.linked.pop(name, ())
        if not tables.is_rekeyed(name, column):
            add(erased.undecided, name, linked)
            traced.add(name)
    for name, column in now.items():
        if before.get(name) != column and name not in traced and not _is_noted(erased, column):
            erased.untraced.add(name)
    erased.id_columns = before | now


def queue_noted_ids(erased: ErasureList, config: Config) -> None:
    """Make undecided the values that were noted in a column which is an id now."""
    for name, (source, column) in id_columns(config).items():
        for link in links_of(config, source):
            if link.where == config.sources[source].where:
                noted = erased.cells.get(link.source, {}).get(column, set())
                settled = erased.gone(name) | erased.spared.get(name, set())
                add(erased.undecided, name, noted - settled)


def note_cells(
    erased: ErasureList,
    searched: Iterable[Searched],
    parents: Collection[SourceColumn] = (),
    *,
    is_whole: bool,
) -> None:
    """Note the values of erased rows that may be ids, and those in the columns `parents`.

    In a timed source, an account with several values may have had several holders, so none of
    them is noted. Unless the tables are the source's whole history, that holds for any value.
    """
    parts: dict[tuple[SourceColumn, bool], list[pd.DataFrame]] = {}
    for links, table, theirs in searched:
        for link in links if theirs.any() else ():
            erased.cells.setdefault(link.source, {})
            for column, values in _candidates(link, links, table, theirs, parents):
                parts.setdefault((column, link.is_timed), []).append(values)
    for (column, is_timed), frames in parts.items():
        rows, noted = pd.concat(frames), _cells(erased, column)
        has_several = rows.groupby("link", dropna=False)["value"].transform("nunique") > 1
        is_unsure = (has_several | (not is_whole)) & is_timed
        noted.update(erased.hashes(rows.loc[~is_unsure & ~rows["is_shared"], "value"]))
        if set(erased.hashes(rows.loc[is_unsure & ~rows["is_shared"], "value"])) - noted:
            add(erased.unnoted, column.source, [column.column])


@dataclass(frozen=True)
class FormerLinks:
    """The stored tables that only an earlier configuration joins to records."""

    erased: ErasureList
    tables: StoredTables

    @property
    def parents(self) -> set[SourceColumn]:
        return {link.parent for table in self.tables for link in table.links if link.is_former}

    def follow(self) -> None:
        """Link the join values of those tables that only erased rows lead to."""
        erased, now, joined = self.erased, id_columns(self.tables.config), {}
        for table in self.tables:
            for link in table.links:
                if link.is_former and link.by != KEY:
                    twins = [twin for twin in table.links if fold(twin.column) == fold(link.column)]
                    joined[link.by] = link, {twin.parent for twin in twins}
        in_use = self._in_use(set().union(*(parents for _, parents in joined.values())))
        for name, (link, parents) in joined.items():
            ids = {id_ for id_, column in now.items() if column == link.parent} | set(link.was_by)
            linked = set(erased.cells.get(link.parent.source, {}).get(link.parent.column, ()))
            named: set[str] = set()
            for id_ in ids:
                linked |= erased.linked.get(id_, set())
                linked -= erased.kept.get(id_, set())
                named |= erased.named.get(id_, set())
            linked = linked.difference(*(in_use[parent] for parent in parents))
            add(erased.linked, name, linked | (named - in_use[link.parent]))

    def _in_use(self, columns: set[SourceColumn]) -> dict[SourceColumn, set[str]]:
        """For each column, the hashes of its values in the rows that stay."""
        values: dict[SourceColumn, set[str]] = {column: set() for column in columns}
        for table in self.tables:
            wanted = [
                (link, column)
                for link in table.links
                for column in columns
                if column.source == link.source and column.column != fold(link.column)
            ]
            for raw in self.tables.load(table) if wanted else ():
                stays = ~person_rows.their_rows(self.erased, table.links, raw)
                for link, column in wanted:
                    rows = stays & person_rows.joined_rows(raw, link.where)
                    for cells in person_rows.columns_called(raw, column.column):
                        ids = pc.unique(_ids(cells, rows)).drop_null()
                        values[column].update(self.erased.hashes(ids.to_pylist()))
        return values


def unknowns(
    erased: ErasureList, tables: StoredTables, histories: dict[str, pd.DataFrame]
) -> list[str]:
    """A warning for each source with rows of which it cannot be known whether they must go."""
    warnings: dict[str, str] = {}
    for table in tables:
        if warning := _unknown(erased, tables, table, histories):
            warnings.setdefault(table.delivery.source, warning)
    return list(warnings.values())


def _unknown(
    erased: ErasureList,
    tables: StoredTables,
    table: StoredTable,
    histories: dict[str, pd.DataFrame],
) -> str | None:
    source, file = table.delivery.source, table.delivery.file
    if not table.links and tables.load(table).count:
        return (
            f"The warehouse has rows of {source}, such as those of {file}, and nothing says how "
            f"they were joined, so none of them is erased. Declare {source} in ssi.yaml, with its "
            "join column, and run 'ssi erase' again."
        )
    for link in table.links:
        if link.is_former and link.parent.column in erased.unnoted.get(link.parent.source, ()):
            return (
                f"Rows of {file} may be an erased person's, and stay: {link.parent} had several "
                "values over time, and ssi.yaml no longer says which was theirs. Declare "
                f"{link.parent.source} and {source} again, and erase with --by."
            )
        if link.by in erased.untraced and (
            count := _unjoined(erased, tables, table, link, histories)
        ):
            return (
                f"{file} has {counted(count, 'row')} whose {link.by} no record has. It cannot be "
                f"known whether they are erased people's, because {link.by} became an id after an "
                f"erasure that did not note it. If they are, run 'ssi erase --by {link.by} ID'."
            )
    return None


def _unjoined(
    erased: ErasureList,
    tables: StoredTables,
    table: StoredTable,
    link: Link,
    histories: dict[str, pd.DataFrame],
) -> int:
    """How many rows stay although no row of the id's source leads to them."""
    known, count = pa.array(histories[link.by]["id"], pa.string()), 0
    for raw in tables.load(table):
        stays = ~person_rows.their_rows(erased, table.links, raw)
        ids = _ids(person_rows.columns_called(raw, link.column)[0], stays)
        count += len(ids.filter(pc.invert(pc.is_in(ids, known))).drop_null())
    return count


def _candidates(
    link: Link,
    links: Sequence[Link],
    table: ChunkedTable,
    theirs: NDArray[np.bool_],
    parents: Collection[SourceColumn],
) -> Iterator[tuple[SourceColumn, pd.DataFrame]]:
    """For each column to note, the erased rows' `link` and `value`, and whether it `is_shared`."""
    declared = {
        fold(name) for other in links for name in (other.column, *other.values, *other.where)
    }
    ids = () if link.is_former else set(map(fold, link.ids.values()))
    columns = {
        position: column
        for position, name in enumerate(map(fold, table.outline.header))
        if name not in ids
        and (
            (column := SourceColumn(link.source, name)) in parents
            or not (link.is_summarised or name in declared)
        )
    }
    if not columns:
        return
    leaving = table.only(theirs).whole()
    rows = person_rows.joined_rows(leaving, link.where)
    texts = {position: leaving.cells[position].filter(rows) for position in columns}
    is_shared = {position: np.zeros(rows.sum(), dtype=bool) for position in columns}
    for raw in table.only(~theirs):
        others = raw.cells.filter(person_rows.joined_rows(raw, link.where))
        for position, cells in texts.items():
            common = others[position].filter(pc.is_in(others[position], cells.combine_chunks()))
            is_shared[position] |= pc.is_in(cells, pc.unique(common)).to_numpy()
    joins = _ids(person_rows.columns_called(leaving, link.column)[0], rows)
    for position, column in columns.items():
        values = _ids(leaving.cells[position], rows)
        frame = pa.table({"link": joins, "value": values}).to_pandas().astype("str")
        frame = frame.assign(is_shared=is_shared[position]).dropna(subset="value")
        is_id_like = ~frame["value"].str.fullmatch(_AMOUNT_OR_DATE)
        yield column, frame[is_id_like | (column in parents)]


def _ids(cells: pa.ChunkedArray, rows: NDArray[np.bool_]) -> pa.Array:
    return pc.filter(parse_keys(cells).values, rows)


def _cells(erased: ErasureList, column: SourceColumn) -> set[str]:
    return erased.cells.setdefault(column.source, {}).setdefault(column.column, set())


def _is_noted(erased: ErasureList, column: SourceColumn) -> bool:
    """Whether the list has every value that only erased rows had in this column."""
    if not all(erasure.notes_cells or erasure.readmitted for erasure in erased.erasures):
        return False
    if column.column in erased.unnoted.get(column.source, ()):
        return False
    return column.source not in erased.cells or column.column in erased.cells[column.source]
