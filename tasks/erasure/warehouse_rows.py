"""Delete erased people's rows from the warehouse, and leave them out of new deliveries."""

import logging
from collections.abc import Collection, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from ssi.cells.spelling import counted
from tasks.common.errors import PipelineError
from tasks.common.hashing import digest
from tasks.config import Config
from tasks.config.links import holders
from tasks.config.project import ERASURE_LIST, ProjectFolder
from tasks.erasure import changed_links, person_rows
from tasks.erasure.compaction import compact
from tasks.erasure.erasure_list import ErasureList, add
from tasks.erasure.id_holders import IdHolders
from tasks.erasure.linked_ids import Followed, LinkedIds
from tasks.erasure.links import KEY, Link, changes_hands, column_of, link_to, links_of, twins_of
from tasks.erasure.masking import masked, quoted_in
from tasks.erasure.stored_tables import StoredTable, StoredTables
from tasks.tables import ChunkedTable
from tasks.warehouse import deliveries
from tasks.warehouse.connection import Connection, connect, transaction

logger = logging.getLogger("ssi.steps")


def admitted(project: ProjectFolder, source: str, table: ChunkedTable) -> ChunkedTable:
    """A delivery without the rows of erased people. The caller holds the project's lock."""
    erased = ErasureList.read(project)
    if not erased.named:
        return table
    # A source that begins later may read the same file.
    config = project.with_all_sources().config
    before, file = deepcopy(erased), table.outline.name
    # The hashes of a moved id may now match other people, so `catch_up` looks at those first.
    moved = changed_links.moved_ids(erased, config)
    links = [
        replace(link, ids={name: link.ids[name] for name in link.ids if name not in moved})
        for link in links_of(config, source)
        if link.by not in moved and person_rows.columns_called(table.outline, link.column)
    ]
    theirs = person_rows.theirs_in(erased, links, table)
    changed_links.note_cells(erased, [(links, table, theirs)], is_whole=False)
    notes: list[str] = []
    for name in (name for link in links for name in link.ids):
        pairs = person_rows.history_of([person_rows.pairs_in(config, name, table)])
        if changes_hands(config, name):
            is_passed_on = _note_holders(erased, config, name, pairs)
            notes += _passed_on(config, name, int(is_passed_on.sum()), file)
            pairs = pairs[~is_passed_on]
        else:
            person_rows.follow_up(erased, config, name, pairs, is_whole=False)
        notes += _sort_ids(erased, config, name, pairs, file)
    if erased != before:
        erased.write(project)
    if theirs.any():
        logger.info("Left out %s of erased people in %s", counted(theirs.sum(), "row"), file)
    kept = _without(erased, table, theirs)
    return kept.described(notes=(*kept.outline.notes, *notes))


def catch_up(project: ProjectFolder) -> bool:
    """After an ingestion: note how tables are joined, and delete rows that the list now covers.

    There are such rows after a restore, or a change of the joins. Returns whether any went.
    """
    erased, project = ErasureList.read(project), project.with_all_sources()
    with connect(project.warehouse_path) as warehouse:
        if problem := fault_of_list(warehouse, project, erased):
            raise PipelineError(problem)
        tables = StoredTables(warehouse, project)
        # Any new record may be on an account that they share with someone else.
        is_open = any(
            links & erased.held.get(name, set()) for name, links in erased.contested.items()
        )
        stamp, rows = _stamp_in(warehouse), 0
        if not erased.erasures or (stamp == _stamp(project.config, erased) and not is_open):
            tables.save_links()
            return False
        changed_links.update_ids(erased, tables)
        followed = follow_links(tables, erased)
        erased.write(project)
        if stamp != _stamp(project.config, erased):
            for warning in followed.unknowns:
                logger.warning("%s", warning)
            rows = sweep(tables, erased)
        else:
            tables.save_links()
    if rows:
        logger.warning(
            "The warehouse held %s of erased people, which are gone now. If output/ or MLflow "
            "may hold them too, run 'ssi erase'.",
            counted(rows, "row"),
        )
    if followed.doubts:
        raise PipelineError(" ".join(followed.doubts))
    return bool(rows)


def fault_of_list(warehouse: Connection, project: ProjectFolder, erased: ErasureList) -> str | None:
    """A message, if the list can no longer keep out everyone who was erased."""
    if (known := erasures_known(warehouse)) > len(erased.erasures):
        return (
            f"The project has had {counted(known, 'erasure')}, and {project.folder / ERASURE_LIST} "
            f"has {len(erased.erasures)}, so erased people could come back. Restore that file from "
            "a recent backup, or erase the same people again."
        )
    ids = holders(project.with_all_sources().config.sources, "id")
    if renamed := sorted(erased.named.keys() - {KEY, *ids}):
        return (
            f"People were erased by {renamed[0]}, which is no longer an id in ssi.yaml, so they "
            f"could come back. If it has a new name, give it that name in {ERASURE_LIST} too. "
            "If no source has it any more, delete its entry under 'named' there."
        )
    return None


def erasures_known(warehouse: Connection) -> int:
    return _stamp_in(warehouse)[0]


def follow_links(tables: StoredTables, erased: ErasureList, keep: Collection[str] = ()) -> Followed:
    """Add to `erased` every id that is theirs alone, through today's links and former ones."""
    config, former = tables.config, changed_links.FormerLinks(erased, tables)
    histories = {
        name: person_rows.history_of(
            [person_rows.pairs_in(config, name, table) for table in tables.of_source(source)]
        )
        for name, source in holders(config.sources, "id").items()
    }
    linked_ids = LinkedIds(erased, config, histories, IdHolders(tables.warehouse, tables.project))
    shared: dict[str, int] = {}
    while True:
        changed_links.queue_noted_ids(erased, config)
        followed = linked_ids.follow(keep)
        shared = followed.shared | shared
        before = erased.digest()
        searched = ((table.links, rows, theirs) for table, rows, theirs in search(tables, erased))
        changed_links.note_cells(erased, searched, former.parents, is_whole=True)
        former.follow()
        changed_links.queue_noted_ids(erased, config)
        if erased.digest() == before:
            break
    for source, settings in config.sources.items():
        if settings.row_id and settings.is_dated:
            link = Link.of(config, source)
            person_rows.follow_row_ids(erased, link, partial(tables.of_source, source))
    unknowns = changed_links.unknowns(erased, tables, histories)
    return replace(followed, shared=shared, unknowns=tuple(unknowns))


def search(
    tables: StoredTables, erased: ErasureList
) -> Iterator[tuple[StoredTable, ChunkedTable, NDArray[np.bool_]]]:
    """Each stored table, its rows, and which of those are erased people's."""
    for table in tables:
        rows = tables.load(table)
        yield table, rows, person_rows.theirs_in(erased, table.links, rows)


def sweep(tables: StoredTables, erased: ErasureList) -> int:
    """Delete their rows and rewrite the file, which closes the connection. Returns their count."""
    warehouse, removed = tables.warehouse, 0
    tables.save_links()
    for table, rows, theirs in search(tables, erased):
        kept = _without(erased, rows, theirs)
        if theirs.any() or kept.outline.notes != rows.outline.notes:
            with transaction(warehouse):
                _replace(warehouse, table.delivery.content, kept)
        removed += int(theirs.sum())
    # Only the new file gets the stamp, so a sweep that is cut short is done again.
    with compact(warehouse, tables.project.warehouse_path) as copy:
        stamp = _stamp(tables.config, erased)
        warehouse.execute(f"DELETE FROM {copy}.erasures")
        warehouse.execute(f"INSERT INTO {copy}.erasures VALUES (?, ?)", stamp)
    return removed


def read_again(warehouse: Connection) -> None:
    """Have the next run read every file that is still in place, and every query."""
    warehouse.execute("UPDATE contents SET reader = ''")


def _note_holders(
    erased: ErasureList, config: Config, name: str, pairs: pd.DataFrame
) -> NDArray[np.bool_]:
    """Note the links that they hold. Returns which pairs give an erased one to someone else.

    One delivery does not show who else has held a link, so `catch_up` decides whose it is.
    """
    is_theirs = erased.flags(pa.array(pairs["id"]), erased.named.get(name, ()))
    links = set(erased.hashes(pairs.loc[is_theirs, "link"]))
    add(erased.held, name, links - erased.contested.get(name, set()))
    named = erased.named.get(column_of(config, link_to(config, name)), set())
    alone = (named & erased.held.get(name, set())) - erased.contested.get(name, set())
    return erased.flags(pa.array(pairs["link"]), alone) & ~is_theirs


def _passed_on(config: Config, name: str, count: int, file: str) -> Iterator[str]:
    if count:
        link = link_to(config, name)
        yield (
            f"In {counted(count, 'row')} of {file}, an erased person's {link} has another {name}, "
            f"and is left out with its records. If it has changed hands, run 'ssi erase --readmit "
            f"--by {link} ID', and readmit the keys of the new holder's records too."
        )


def _sort_ids(
    erased: ErasureList, config: Config, name: str, pairs: pd.DataFrame, file: str
) -> Iterator[str]:
    """Note the new ids of erased rows, and warn of others' rows that have an erased id."""
    link = column_of(config, link_to(config, name))
    is_theirs = erased.flags(pa.array(pairs["link"]), erased.gone(link))
    ids = set(erased.hashes(pairs.loc[is_theirs, "id"]))
    add(erased.undecided, name, ids - erased.gone(name) - erased.spared.get(name, set()))
    others = pa.array(pairs.loc[~is_theirs, "id"])
    joined = [declared for declared, settings in config.sources.items() if settings.join == name]
    for twin in twins_of(config, name) if joined else ():
        if count := int(erased.flags(others, erased.linked.get(twin, ())).sum()):
            yield (
                f"In {counted(count, 'row')} of {file}, {name} is one that was erased with an "
                f"earlier record, so {' and '.join(joined)} will have nothing for it. If it is not "
                f"that person's alone, run 'ssi erase --readmit --by {twin} ID'."
            )


def _without(erased: ErasureList, table: ChunkedTable, theirs: NDArray[np.bool_]) -> ChunkedTable:
    """The table without their rows, and with its notes masked if those may quote one."""
    everyone, outline = erased.everyone(), table.outline
    notes = tuple(
        masked(note)
        if quoted_in(note)
        and (theirs.any() or person_rows.mentions(erased, "\t".join(quoted_in(note)), everyone))
        else note
        for note in outline.notes
    )
    if not theirs.any():
        return table.described(notes=notes)
    lines = set(table.only(theirs).whole().lines.tolist())
    kept = table.only(~theirs).described(notes=notes)
    kept = kept.hinted(broken=[row for row in outline.form.broken if row[0] not in lines])
    # How the file ended says nothing of the row that is last now.
    return kept.hinted(ends_with_line_break=None) if theirs[-1] else kept


def _replace(warehouse: Connection, content: str, kept: ChunkedTable) -> None:
    """Store the kept rows. This drops the typed rows and faults, which the next run remakes."""
    reader = warehouse.execute(
        "SELECT reader FROM contents WHERE content = ?", [content]
    ).fetchall()
    deliveries.store(warehouse, content, kept)
    warehouse.execute("UPDATE contents SET reader = ? WHERE content = ?", [reader[0][0], content])


def _stamp(config: Config, erased: ErasureList) -> tuple[int, str]:
    """The number of erasures, and a hash of the list and of the joins."""
    links = (Link.of(config, source) for source in config.all_sources)
    joins = [(link.source, link.column, link.by, link.parent, link.ids) for link in links]
    return len(erased.erasures), digest(erased.digest(), joins)


def _stamp_in(warehouse: Connection) -> tuple[int, str]:
    try:
        rows = warehouse.execute("SELECT erasures, stamp FROM erasures").fetchall()
    except duckdb.CatalogException:  # An earlier format, opened for reading.
        rows = []
    return (rows[0][0], rows[0][1]) if rows else (0, "")
