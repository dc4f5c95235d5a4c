"""Find a source's deliveries, on disk and in the warehouse, and tell when a file is whole."""

import glob
import os
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path

from tasks.common import locks
from tasks.common.errors import DataError, Place
from tasks.common.hashing import digest, file_digest
from tasks.config import BaseSource, Response, Source
from tasks.config.project import ProjectFolder
from tasks.tables import fold
from tasks.tables.files import parts_of
from tasks.warehouse import Connection, Delivery, deliveries

_QUIET_SECONDS = 1.0
_DATE = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"


def files_of(source: BaseSource, folder: Path) -> dict[date | None, str]:
    """The source's files by day, named as the configuration names them."""
    if source.path is None:
        return {}
    if not source.is_dated:
        return {None: source.path} if locate(source.path, folder).exists() else {}
    parts = str(Path(source.path).expanduser()).split("{date}")
    pattern = _DATE.join(map(glob.escape, parts))
    days = set()
    for name in glob.glob(pattern, root_dir=folder, include_hidden=True):  # noqa: PTH207
        text = name[len(parts[0]) :][:10]
        if name == text.join(parts) and _is_date(text):
            days.add(date.fromisoformat(text))
    return {day: file_for(source, day) for day in sorted(days)}


def file_for(source: BaseSource, day: date | None) -> str:
    return (source.path or "").replace("{date}", str(day))


def locate(file: str, folder: Path) -> Path:
    return folder / Path(file).expanduser()


def is_skipped(source: BaseSource, day: date | None, file: str) -> bool:
    """Whether `skip` lists the delivery, by its date, its path or its file's name."""
    return not {str(day), file, Path(file).name}.isdisjoint(source.skip)


def stored(warehouse: Connection, project: ProjectFolder, name: str) -> dict[Delivery, str]:
    """A source's deliveries in the warehouse, oldest first, each with its file's signature.

    A delivery from a former path counts only if its file seems to have been moved: it is gone
    from there, and has the source's columns. Otherwise the path was changed to read other data.
    """
    source = project.config.all_sources[name]
    wanted = {fold(column.from_ or column_name) for column_name, column in source.columns.items()}

    def has_moved(delivery: Delivery) -> bool:
        header = map(fold, deliveries.header(warehouse, delivery.content))
        return not (locate(delivery.file, project.folder).exists() or wanted.isdisjoint(header))

    signatures = deliveries.current(warehouse, project.config, name)
    return {
        delivery: signatures[delivery]
        for delivery in signatures
        if not is_inherited(source, delivery) or has_moved(delivery)
    }


def is_inherited(source: BaseSource, delivery: Delivery) -> bool:
    """Whether the delivery came from a path that the source no longer has."""
    return source.path is not None and delivery.file != file_for(source, delivery.day)


def up_to(day: date, source: BaseSource, known: Iterable[Delivery]) -> list[Delivery]:
    """The deliveries that a run for `day` uses."""
    return [
        delivery
        for delivery in known
        if (delivery.day or day) <= day and not is_skipped(source, delivery.day, delivery.file)
    ]


def as_a_run_would_find(project: ProjectFolder, known: Mapping[Delivery, str]) -> list[Delivery]:
    """The deliveries on disk now, plus the `known` ones whose files were archived."""
    current = {(delivery.source, delivery.day): delivery for delivery in known}
    for name, source in project.config.all_sources.items():
        for day, file in files_of(source, project.folder).items():
            path, former = locate(file, project.folder), current.get((name, day))
            with suppress(OSError, DataError):
                if former is None or known[former] != signature(path, source):
                    current[name, day] = Delivery(name, day, file, sha256_of(path), "")
    return sorted(current.values(), key=lambda delivery: delivery.day or date.min)


def are_as_stored(project: ProjectFolder, last: date, known: Mapping[Delivery, str]) -> bool:
    """Whether each file up to the `last` day is a `known` one, untouched. No query is."""
    signatures = {(one.source, one.day): stamp for one, stamp in known.items()}
    with suppress(OSError, DataError):
        return all(
            not source.database
            and (files := files_of(source, project.folder))
            and all(
                signatures.get((name, day)) == signature(locate(file, project.folder), source)
                for day, file in files.items()
                if (day or last) <= last and not is_skipped(source, day, file)
            )
            for name, source in project.config.all_sources.items()
        )
    return False


def signature(path: Path, source: Source | Response) -> str:
    """A hash of the file's size, times and read options, to notice a change without reading it.

    It includes the ctime, because a copy can keep the old mtime.
    """
    stats = (part.stat() for part in parts_of(path))
    stamps = [n for stat in stats for n in (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)]
    return digest(*stamps, reading(path, source))


def sha256_of(path: Path) -> str:
    """The hash of a file, or of a folder's parts. Their names count, as they may hold values."""
    parts = list(parts_of(path))
    if parts == [path]:
        return file_digest(path)
    root = path if path.is_dir() else path.parent
    return digest([(part.relative_to(root).as_posix(), file_digest(part)) for part in parts])


def reading(path: Path, source: Source | Response) -> object:
    """All that decides, besides its bytes, what is read from a file."""
    suffixes = (suffix.lower() for suffix in path.suffixes)
    finds_sheet = source.sheet is None and any(
        suffix.startswith((".xls", ".ods", ".zip")) for suffix in suffixes
    )
    sought = (
        sorted(column.from_ or name for name, column in source.columns.items())
        if finds_sheet
        else None
    )
    # Options beyond these three count only when set, so that adding one changes no stored hash.
    options = dict.fromkeys(("encoding", "delimiter", "sheet"))
    return path.suffixes, options | source.read_options.model_dump(exclude_defaults=True), sought


def wait_until_whole(path: Path, file: str) -> None:
    """Wait until the file has been left alone for a moment, and no process is writing it."""
    deadline = time.monotonic() + float(os.environ.get("SSI_WAIT_SECONDS", 60))
    while True:
        before = path.stat()
        # A clock that is ahead of ours, on a file server, must not make us wait for ever.
        time.sleep(min(_QUIET_SECONDS, max(0, before.st_ctime + _QUIET_SECONDS - time.time())))
        after = path.stat()
        if not locks.is_open_for_writing(path):
            if (before.st_size, before.st_ctime_ns) == (after.st_size, after.st_ctime_ns):
                return
        else:
            time.sleep(0.2)
        if time.monotonic() >= deadline:
            raise DataError("it is still being written. Run again when it is whole.", Place(file))


def _is_date(text: str) -> bool:
    try:
        date.fromisoformat(text)
    except ValueError:
        return False
    return True
