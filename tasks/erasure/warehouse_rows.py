"""Keep erased people out of the warehouse: out of what comes in, and out of what it holds."""

import logging
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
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
from tasks.config.project import ProjectFolder
from tasks.erasure import person_rows
from tasks.erasure.compaction import compact
from tasks.erasure.erasure_list import FILE, KEY, ErasureList, add, column_of, path_of
from tasks.erasure.id_holders import IdHolders
from tasks.erasure.linked_ids import Followed, LinkedIds
from tasks.erasure.masking import masked, quoted_in
from tasks.tables import ChunkedTable
from tasks.warehouse import deliveries
from tasks.warehouse.connection import Connection, connect, transaction
from tasks.warehouse.deliveries import Delivery

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class Stored:
    """One stored table, its last delivery, and the configured sources that read it."""

    delivery: Delivery
    sources: frozenset[str]


def admitted(project: ProjectFolder, source: str, table: ChunkedTable) -> ChunkedTable:
    """A delivery without the rows of erased people. The caller holds the project's lock."""
    erased = ErasureList.read(project)
    if not erased.named:
        return table
    # A day's own configuration lacks the sources that begin later, which may read the same file.
    config = ProjectFolder.open(project.config_path).config
    sources, before = person_rows.readers(config, source), erased.digest()
    theirs, file = _their_rows(erased, config, sources, table), table.outline.name
    notes: list[str] = []
    for reader in sources:
        for name in person_rows.ids_of(config, reader):
            pairs = person_rows.history_of([_pairs_in(config, reader, name, table)])
            if person_rows.changes_hands(config, name):
                is_passed_on = _note_holders(erased, config, name, pairs)
                notes += _passed_on(config, name, int(is_passed_on.sum()), file)
                pairs = pairs[~is_passed_on]
            else:
                person_rows.follow_up(erased, config, name, pairs, is_whole=False)
            notes += _sort_ids(erased, config, reader, name, pairs, file)
    if erased.digest() != before:
        erased.write(project)
    if theirs.any():
        logger.info("Left out %s of erased people in %s", counted(theirs.sum(), "row"), file)
    kept = _without(erased, table, theirs)
    return kept.described(notes=(*kept.outline.notes, *notes))


def catch_up(project: ProjectFolder) -> bool:
    """Sweep a warehouse that is behind the list, as a restored one is. True if rows went."""
    erased, config = ErasureList.read(project), ProjectFolder.open(project.config_path).config
    with connect(project.warehouse_path) as warehouse:
        if problem := fault_of_list(warehouse, project, erased):
            raise PipelineError(problem)
        # Any new record may be on a link that they share with someone else.
        is_open = any(
            links & erased.held.get(name, set()) for name, links in erased.contested.items()
        )
        stamp, rows = _stamp_in(warehouse), 0
        if not erased.erasures or (stamp == _stamp(config, erased) and not is_open):
            return False
        doubts = follow_links(warehouse, ProjectFolder(project.config_path, config), erased).doubts
        erased.write(project)
        if stamp != _stamp(config, erased):
            rows = sum(sweep(warehouse, project, config, erased).values())
    if rows:
        logger.warning(
            "The warehouse held %s of erased people, which are gone now. If output/ or MLflow "
            "may hold them too, run 'ssi erase'.",
            counted(rows, "row"),
        )
    if doubts:
        raise PipelineError(" ".join(doubts))
    return bool(rows)


def fault_of_list(warehouse: Connection, project: ProjectFolder, erased: ErasureList) -> str | None:
    """Why the list cannot keep out all who were erased."""
    if (known := erasures_known(warehouse)) > len(erased.erasures):
        return (
            f"The project has had {counted(known, 'erasure')}, and {path_of(project)} has "
            f"{len(erased.erasures)}, so erased people could come back. Restore that file from a "
            "recent backup, or erase the same people again."
        )
    ids = holders(ProjectFolder.open(project.config_path).config.sources, "id")
    if renamed := sorted(erased.named.keys() - {KEY, *ids}):
        return (
            f"People were erased by {renamed[0]}, which is no longer an id in ssi.yaml, so they "
            f"could come back. If it has a new name, give it that name in {FILE} too. If no "
            "source has it any more, delete its entry under 'named' there."
        )
    return None


def erasures_known(warehouse: Connection) -> int:
    return _stamp_in(warehouse)[0]


def stored_tables(warehouse: Connection, config: Config) -> list[Stored]:
    """Every table, those that count for a later day after the others."""
    readers: dict[str, set[str]] = {}
    counting = set()
    for source in config.all_sources:
        for delivery in deliveries.current(warehouse, config, source):
            readers.setdefault(delivery.content, set()).update(person_rows.readers(config, source))
            counting.add(delivery.content)
    query = "SELECT feed, day, file, sha256, content FROM deliveries ORDER BY day, id"
    last = {}
    for delivery in (Delivery(*row) for row in warehouse.execute(query).fetchall()):
        own = readers.setdefault(delivery.content, set())
        own.update(
            person_rows.readers(config, delivery.source)
            if delivery.source in config.all_sources
            else ()
        )
        last[delivery.content] = delivery
    order = sorted(last.values(), key=lambda one: (one.content in counting, one.day or date.min))
    return [Stored(delivery, frozenset(readers[delivery.content])) for delivery in order]


def histories(warehouse: Connection, config: Config) -> dict[str, pd.DataFrame]:
    """For each id, what it was ever the id of: see `person_rows.history_of`."""
    return {
        name: person_rows.history_of(
            [
                _pairs_in(config, source, name, table)
                for table in _tables_of(warehouse, config, source)
            ]
        )
        for name, source in holders(config.sources, "id").items()
    }


def follow_links(
    warehouse: Connection, project: ProjectFolder, erased: ErasureList, keep: Collection[str] = ()
) -> Followed:
    """Add to `erased` all that is theirs alone."""
    config, holdings = project.config, IdHolders(warehouse, project)
    followed = LinkedIds(erased, config, histories(warehouse, config), holdings).follow(keep)
    for source, settings in config.sources.items():
        if settings.row_id and settings.is_dated:
            tables = partial(_tables_of, warehouse, config, source)
            person_rows.follow_row_ids(erased, config, source, tables)
    return followed


def search(
    warehouse: Connection, config: Config, erased: ErasureList
) -> Iterator[tuple[Delivery, ChunkedTable, NDArray[np.bool_]]]:
    """Each stored table, and which of its rows are erased people's."""
    for table in stored_tables(warehouse, config):
        cells = deliveries.load(warehouse, table.delivery)
        yield table.delivery, cells, _their_rows(erased, config, table.sources, cells)


def sweep(
    warehouse: Connection, project: ProjectFolder, config: Config, erased: ErasureList
) -> dict[Delivery, int]:
    """Delete their rows and rewrite the file, after which the connection is of no further use."""
    removed = {}
    for delivery, table, theirs in search(warehouse, config, erased):
        kept = _without(erased, table, theirs)
        if theirs.any() or kept.outline.notes != table.outline.notes:
            with transaction(warehouse):
                _replace(warehouse, delivery.content, kept)
        if theirs.any():
            removed[delivery] = int(theirs.sum())
    # Only the new file gets the stamp, so a sweep that is cut short is done again.
    with compact(warehouse, project.warehouse_path) as copy:
        warehouse.execute(f"DELETE FROM {copy}.erasures")
        warehouse.execute(f"INSERT INTO {copy}.erasures VALUES (?, ?)", _stamp(config, erased))
    return removed


def read_again(warehouse: Connection) -> None:
    """Have the next run read every file that is still in place, and every query."""
    warehouse.execute("UPDATE contents SET reader = ''")


def _tables_of(warehouse: Connection, config: Config, source: str) -> Iterator[ChunkedTable]:
    for table in stored_tables(warehouse, config):
        if source in table.sources:
            yield deliveries.load(warehouse, table.delivery)


def _their_rows(
    erased: ErasureList, config: Config, sources: Collection[str], table: ChunkedTable
) -> NDArray[np.bool_]:
    return np.concatenate([person_rows.their_rows(erased, config, sources, raw) for raw in table])


def _pairs_in(config: Config, source: str, name: str, table: ChunkedTable) -> pd.DataFrame:
    return pd.concat(
        person_rows.pairs_in(config, source, name, raw) for raw in table
    ).drop_duplicates()


def _note_holders(
    erased: ErasureList, config: Config, name: str, pairs: pd.DataFrame
) -> NDArray[np.bool_]:
    """Note the links that they hold. Returns which pairs give an erased one to someone else.

    One delivery does not show who else has held a link, so `catch_up` decides whose it is.
    """
    is_theirs = erased.flags(pa.array(pairs["id"]), erased.named.get(name, ()))
    links = set(erased.hashes(pairs.loc[is_theirs, "link"]))
    add(erased.held, name, links - erased.contested.get(name, set()))
    named = erased.named.get(column_of(config, person_rows.link_to(config, name)), set())
    alone = (named & erased.held.get(name, set())) - erased.contested.get(name, set())
    return erased.flags(pa.array(pairs["link"]), alone) & ~is_theirs


def _passed_on(config: Config, name: str, count: int, file: str) -> Iterator[str]:
    if count:
        link = person_rows.link_to(config, name)
        yield (
            f"In {counted(count, 'row')} of {file}, an erased person's {link} has another {name}, "
            f"and is left out with its records. If it has changed hands, run 'ssi erase --readmit "
            f"--by {link} ID', and readmit the keys of the new holder's records too."
        )


def _sort_ids(
    erased: ErasureList, config: Config, source: str, name: str, pairs: pd.DataFrame, file: str
) -> Iterator[str]:
    """Note the new ids of erased rows, and warn of others' rows that have an erased id."""
    link = column_of(config, config.link_of(source))
    is_theirs = erased.flags(pa.array(pairs["link"]), erased.gone(link))
    ids = set(erased.hashes(pairs.loc[is_theirs, "id"]))
    add(erased.undecided, name, ids - erased.gone(name) - erased.spared.get(name, set()))
    others = pa.array(pairs.loc[~is_theirs, "id"])
    joined = [declared for declared, settings in config.sources.items() if settings.join == name]
    for twin in person_rows.twins_of(config, name) if joined else ():
        if count := int(erased.flags(others, erased.linked.get(twin, ())).sum()):
            yield (
                f"In {counted(count, 'row')} of {file}, {name} is one that was erased with an "
                f"earlier record, so {' and '.join(joined)} will have nothing for it. If it is not "
                f"that person's alone, run 'ssi erase --readmit --by {twin} ID'."
            )


def _without(erased: ErasureList, table: ChunkedTable, theirs: NDArray[np.bool_]) -> ChunkedTable:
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
    """Typed rows, faults and rejections are derived, so the next run makes them again."""
    reader = warehouse.execute(
        "SELECT reader FROM contents WHERE content = ?", [content]
    ).fetchall()
    deliveries.store(warehouse, content, kept)
    warehouse.execute("UPDATE contents SET reader = ? WHERE content = ?", [reader[0][0], content])


def _stamp(config: Config, erased: ErasureList) -> tuple[int, str]:
    """It changes with the list, and with the columns that say whose a row is."""
    columns = [
        (
            source,
            settings.key or config.link_of(source),
            [settings.columns[name].from_ or name for name in person_rows.ids_of(config, source)],
        )
        for source, settings in config.all_sources.items()
    ]
    return len(erased.erasures), digest(erased.digest(), columns)


def _stamp_in(warehouse: Connection) -> tuple[int, str]:
    try:
        found = warehouse.execute("SELECT erasures, stamp FROM erasures").fetchall()
    except duckdb.CatalogException:  # An earlier format, opened for reading.
        found = []
    return (found[0][0], found[0][1]) if found else (0, "")
