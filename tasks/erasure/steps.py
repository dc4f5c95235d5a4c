"""An erasure, step by step. Each step works from the hashes, so it can be repeated."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import UTC, datetime

import pandas as pd

from ssi.cells.spelling import counted, shown
from tasks.common.errors import PipelineError, UsageError
from tasks.config import Config
from tasks.config.day_files import ERASURE_MARK, TABLE
from tasks.config.links import holders
from tasks.config.project import ProjectFolder
from tasks.erasure import changed_links, warehouse_rows
from tasks.erasure.day_folder import MARK_TEXT
from tasks.erasure.erasure_list import Erasure, ErasureList, add
from tasks.erasure.final_search import FinalSearch
from tasks.erasure.links import KEY, column_of, link_to
from tasks.erasure.request import ErasureRequest
from tasks.erasure.source_files import FileWithErased, files_that_hold
from tasks.erasure.stored_tables import StoredTables
from tasks.erasure.stores import Sweep
from tasks.erasure.tables import read_table
from tasks.history.ledger import days_in
from tasks.history.stores import open_tracker, read_tracker
from tasks.tables.parsing.keys import parse_keys
from tasks.tracking import Tracker
from tasks.warehouse import connect, temporary_rows

_NAMED = 5
_PLACES_NAMED = 50


class ErasureIncompleteError(PipelineError):
    """The search at the end of an erasure found erased people in these `places`."""

    def __init__(self, places: list[str], *, has_champion: bool) -> None:
        self.places, more = places, len(places[_PLACES_NAMED:])
        lines = [
            "The erasure is not finished. These may still hold an erased person:",
            *(f"  {place}" for place in places[:_PLACES_NAMED]),
            *([f"  and {more:,} more"] if more else []),
            "Delete any that is a copy or your own file, and run 'ssi erase' again. For rows of a "
            "source that ssi.yaml no longer has, declare it again first.",
            *([] if has_champion else ["The champion is withdrawn, and is replaced only then."]),
        ]
        super().__init__("\n".join(lines))


@dataclass(frozen=True)
class ErasureReport:
    """What `--json` prints. It names people, so it is never stored."""

    status: str  # erased, readmitted or dry run
    records: tuple[str, ...]  # the erased keys that any day had
    warehouse_rows: int
    cleaned: tuple[str, ...]  # the folders and runs that had a row of theirs
    withdrawn: dict[int, str]  # each model version, and why
    shared_ids: dict[str, int]  # how many of each id others have too, so that its rows stay
    source_files: tuple[FileWithErased, ...]
    databases: tuple[str, ...]  # the sources whose last answer had them
    warnings: tuple[str, ...]


@dataclass
class _InWarehouse:
    rows: int = 0
    keys: set[str] = field(default_factory=set)  # those of the request that the rows have
    shared_ids: dict[str, int] = field(default_factory=dict)
    databases: set[str] = field(default_factory=set)
    undeclared_files: set[str] = field(default_factory=set)  # of sources that ssi.yaml has dropped
    warnings: tuple[str, ...] = ()


def erase(
    project: ProjectFolder, request: ErasureRequest, *, dry_run: bool = False
) -> ErasureReport:
    """Erase the people of this request, and everyone on the list again.

    Raises `ErasureIncompleteError` if the search at the end finds any of them.
    A champion that had to be withdrawn is left to `replace_champion`, which needs a flow.
    """
    with nullcontext() if dry_run else project.lock():
        erased = ErasureList.read(project)
        path = project.warehouse_path
        with temporary_rows.unchanged(path) if dry_run else connect(path) as warehouse:
            tables = StoredTables(warehouse, project)
            changed_links.update_ids(erased, tables)
            new = _enter(erased, project.config, request)
            stored = _search(tables, erased, request)
            if not dry_run:
                # The linked ids are written down before the rows that show them are deleted.
                erased.write(project)
                if request.readmit:
                    warehouse_rows.read_again(warehouse)
                warehouse_rows.sweep(tables, erased)
        sweep = Sweep(project, erased, is_dry=dry_run)
        with read_tracker(project) if dry_run else nullcontext(open_tracker(project)) as tracker:
            sweep.leftovers(tracker)
            sweep.outputs()
            sweep.artifacts(tracker)
            if not dry_run:
                sweep.warnings += _require_nothing_left(project, erased, request, tracker)
                _finish(project, erased, request)
    unseen = [key for key in new if key not in stored.keys | sweep.keys]
    held = () if request.readmit else files_that_hold(project, erased, stored.undeclared_files)
    return ErasureReport(
        status="dry run" if dry_run else "readmitted" if request.readmit else "erased",
        records=tuple(sorted(sweep.keys)),
        warehouse_rows=stored.rows,
        cleaned=tuple(sweep.cleaned),
        withdrawn=sweep.withdrawn,
        shared_ids=stored.shared_ids,
        source_files=tuple(held),
        databases=tuple(sorted(stored.databases)),
        warnings=(*_key_warnings(project, request, unseen), *stored.warnings, *sweep.warnings),
    )


def _enter(erased: ErasureList, config: Config, request: ErasureRequest) -> list[str]:
    """Put the request on the list. Returns the keys that are newly erased."""
    column = column_of(config, request.by)
    hashes = dict(zip(erased.hashes(request.keys), request.keys, strict=True))
    add(erased.spared, KEY, erased.hashes(request.spare))
    if request.readmit:
        if strangers := [
            key for hashed, key in hashes.items() if hashed not in erased.gone(column)
        ]:
            raise UsageError(f"The {request.by} {shown(strangers[0])} is not erased.")
        for part in (erased.named, erased.linked):
            add(part, column, part.pop(column, set()) - hashes.keys())
        add(erased.spared, column, hashes)
        for name in holders(config.sources, "id"):
            if link_to(config, name) == request.by:
                add(erased.held, name, erased.held.pop(name, set()) - hashes.keys())
            elif name == request.by and not erased.named.get(name):
                erased.held.pop(name, None)
                erased.contested.pop(name, None)
        new = []
    else:
        new = [key for hashed, key in hashes.items() if hashed not in erased.named.get(column, ())]
        add(erased.named, column, hashes)
    if new or request.readmit:
        asked = len(new or hashes)
        erased.erasures.append(
            Erasure(_now(), request.by, asked, readmitted=request.readmit, notes_cells=True)
        )
    elif not erased.erasures:
        raise UsageError("Nobody has been erased yet. Give the keys to erase, or --file.")
    return new


def _search(tables: StoredTables, erased: ErasureList, request: ErasureRequest) -> _InWarehouse:
    """Find their other ids and count their rows. This changes `erased`, and no file."""
    config = tables.config
    followed = warehouse_rows.follow_links(tables, erased, request.keep)
    for key, hashed in zip(request.spare, erased.hashes(request.spare), strict=True):
        if hashed in erased.gone(KEY):
            raise UsageError(
                f"--spare: {shown(key)} is not in doubt: it is an erased person's. Nothing was "
                "erased."
            )
    # Erasing by key is how a doubt is settled, so that goes on while other doubts remain.
    if followed.doubts and request.by != config.key and not request.readmit:
        raise UsageError(" ".join([*followed.doubts, "Nothing was erased."]))
    warnings = followed.doubts + followed.warnings + followed.unknowns
    stored = _InWarehouse(shared_ids=followed.shared, warnings=warnings)
    for table, rows, theirs in warehouse_rows.search(tables, erased):
        if theirs.any():
            stored.rows += int(theirs.sum())
            for cells in rows.only(theirs).whole().cells.columns:
                stored.keys.update(set(parse_keys(cells).values.tolist()) & set(request.keys))
            source = config.all_sources.get(table.delivery.source)
            if source and source.database:
                stored.databases.add(table.delivery.source)
            elif source is None:
                stored.undeclared_files.add(table.delivery.file)
    if stored.rows and not erased.is_unfinished:  # as after a restore
        erased.erasures.append(Erasure(_now(), request.by, asked=0, notes_cells=True))
    if erased.is_unfinished:
        last = erased.erasures[-1]
        last.warehouse_rows = max(last.warehouse_rows, stored.rows)
    return stored


def _require_nothing_left(
    project: ProjectFolder, erased: ErasureList, request: ErasureRequest, tracker: Tracker
) -> list[str]:
    """Search every store again. Returns the search's warnings."""
    search = FinalSearch(project, erased)
    if not (places := search.places(tracker)):
        return list(dict.fromkeys(search.warnings))
    if not erased.is_unfinished:
        erased.erasures.append(Erasure(_now(), request.by, asked=0, notes_cells=True))
    erased.erasures[-1].left_something = True
    erased.write(project)
    raise ErasureIncompleteError(places, has_champion=erased.refit is None)


def _finish(project: ProjectFolder, erased: ErasureList, request: ErasureRequest) -> None:
    if request.readmit and (days := days_in(project.output)):
        (project.published_folder(days[-1]) / ERASURE_MARK).write_text(MARK_TEXT, "utf-8")
    for entry in erased.erasures:
        entry.finished_at = entry.finished_at or _now()
    erased.write(project)


def _key_warnings(
    project: ProjectFolder, request: ErasureRequest, unseen: list[str]
) -> Iterator[str]:
    """Warn of keys that may be mistyped: nothing has them, or a very similar key exists."""
    if unseen:
        more = f" and {len(unseen) - _NAMED:,} more" if unseen[_NAMED:] else ""
        yield (
            f"Nothing stored has the {request.by} {', '.join(map(shown, unseen[:_NAMED]))}{more}. "
            "Erasing keeps it out of later deliveries all the same; 'ssi erase --readmit' undoes "
            "that."
        )
    days = days_in(project.output)
    path = project.published_folder(days[-1]) / TABLE if days else None
    if request.by == project.config.key and not request.readmit and path and path.exists():
        keys = read_table(path).iloc[:, 0]
        is_alike = _loose(keys).isin(_loose(pd.Series(request.keys, dtype="str")))
        if twins := keys[is_alike & ~keys.isin(request.keys)].tolist():
            yield (
                f"{counted(len(twins), 'other key')}, such as {shown(twins[0])}, "
                f"{'differs' if len(twins) == 1 else 'differ'} only in leading zeros or letter "
                "case. If that is the same person, erase it too."
            )


def _loose(keys: pd.Series) -> pd.Series:
    return keys.str.lstrip("0").str.lower()


def _now() -> datetime:
    return datetime.now(UTC)
