"""An erasure, step by step. Each step works from the hashes, so it can be done again."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import UTC, datetime

import pandas as pd

from ssi.cells.spelling import counted, shown
from tasks.common.errors import UsageError
from tasks.config import Config
from tasks.config.day_files import ERASURE_MARK, TABLE
from tasks.config.links import holders
from tasks.config.project import ProjectFolder
from tasks.erasure import person_rows, warehouse_rows
from tasks.erasure.day_folder import MARK_TEXT
from tasks.erasure.erasure_list import KEY, Erasure, ErasureList, add, column_of
from tasks.erasure.request import ErasureRequest
from tasks.erasure.source_files import FileWithErased, files_that_hold
from tasks.erasure.stores import Sweep
from tasks.erasure.tables import read_table
from tasks.history.ledger import days_in
from tasks.history.stores import open_tracker, read_tracker
from tasks.tables.parsing.keys import parse_keys
from tasks.warehouse import Connection, connect, temporary_rows

_NAMED = 5


@dataclass(frozen=True)
class ErasureReport:
    """What `--json` prints. Only this names people: it is shown, and not kept."""

    status: str  # erased, readmitted or dry run
    records: tuple[str, ...]  # the keys that days had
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
    cells: set[str] = field(default_factory=set)  # of those rows
    shared_ids: dict[str, int] = field(default_factory=dict)
    databases: set[str] = field(default_factory=set)
    warnings: tuple[str, ...] = ()


def erase(
    project: ProjectFolder, request: ErasureRequest, *, dry_run: bool = False
) -> ErasureReport:
    """A champion that had to be withdrawn is left to `replace_champion`, which needs a flow."""
    with nullcontext() if dry_run else project.lock():
        erased = ErasureList.read(project)
        new = _enter(erased, project.config, request)
        if dry_run:
            with temporary_rows.unchanged(project.warehouse_path) as warehouse:
                stored = _search(warehouse, project, erased, request)
        else:
            stored = _clean_warehouse(project, erased, request)
        sweep = Sweep(project, erased, is_dry=dry_run)
        sweep.leftovers()
        sweep.outputs()
        with read_tracker(project) if dry_run else nullcontext(open_tracker(project)) as tracker:
            sweep.artifacts(tracker)
        if not dry_run:
            _finish(project, erased, request)
    unseen = [key for key in new if key not in stored.cells | sweep.keys]
    return ErasureReport(
        status="dry run" if dry_run else "readmitted" if request.readmit else "erased",
        records=tuple(sorted(sweep.keys)),
        warehouse_rows=stored.rows,
        cleaned=tuple(sweep.cleaned),
        withdrawn=sweep.withdrawn,
        shared_ids=stored.shared_ids,
        source_files=() if request.readmit else tuple(files_that_hold(project, erased)),
        databases=tuple(sorted(stored.databases)),
        warnings=(*_doubts(project, request, unseen), *stored.warnings, *sweep.warnings),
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
            if person_rows.link_to(config, name) == request.by:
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
        erased.erasures.append(Erasure(_now(), request.by, asked, readmitted=request.readmit))
    elif not erased.erasures:
        raise UsageError("Nobody has been erased yet. Give the keys to erase, or --file.")
    return new


def _clean_warehouse(
    project: ProjectFolder, erased: ErasureList, request: ErasureRequest
) -> _InWarehouse:
    with connect(project.warehouse_path) as warehouse:
        stored = _search(warehouse, project, erased, request)
        # The links are written down before the rows that show them go.
        erased.write(project)
        if request.readmit:
            warehouse_rows.read_again(warehouse)
        warehouse_rows.sweep(warehouse, project, project.config, erased)
    return stored


def _search(
    warehouse: Connection, project: ProjectFolder, erased: ErasureList, request: ErasureRequest
) -> _InWarehouse:
    config = project.config
    followed = warehouse_rows.follow_links(warehouse, project, erased, request.keep)
    for key, hashed in zip(request.spare, erased.hashes(request.spare), strict=True):
        if hashed in erased.gone(KEY):
            raise UsageError(
                f"--spare: {shown(key)} is not in doubt: it is an erased person's. Nothing was "
                "erased."
            )
    # Erasing by key is how a doubt is settled, so that goes on while other doubts remain.
    if followed.doubts and request.by != config.key and not request.readmit:
        raise UsageError(" ".join([*followed.doubts, "Nothing was erased."]))
    found = _InWarehouse(shared_ids=followed.shared, warnings=followed.doubts + followed.warnings)
    for delivery, table, theirs in warehouse_rows.search(warehouse, config, erased):
        if theirs.any():
            found.rows += int(theirs.sum())
            for cells in table.only(theirs).whole().cells.columns:
                found.cells.update(set(parse_keys(cells).values.tolist()) & set(request.keys))
            if (
                delivery.source in config.all_sources
                and config.all_sources[delivery.source].database
            ):
                found.databases.add(delivery.source)
    if found.rows and not erased.is_unfinished:
        erased.erasures.append(Erasure(_now(), request.by, asked=0))  # after a restore
    if erased.is_unfinished:
        last = erased.erasures[-1]
        last.warehouse_rows = max(last.warehouse_rows, found.rows)
    return found


def _finish(project: ProjectFolder, erased: ErasureList, request: ErasureRequest) -> None:
    if request.readmit and (days := days_in(project.output)):
        (project.published_folder(days[-1]) / ERASURE_MARK).write_text(MARK_TEXT, "utf-8")
    for entry in erased.erasures:
        entry.finished_at = entry.finished_at or _now()
    erased.write(project)


def _doubts(project: ProjectFolder, request: ErasureRequest, unseen: list[str]) -> Iterator[str]:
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
