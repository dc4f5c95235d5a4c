"""Files whose names differ only in a date are deliveries of one source."""

import datetime as dt
import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ssi.cells.spelling import fold
from tasks.common.errors import UsageError
from tasks.config.settings import RESPONSE
from tasks.tables.folders import TABLE_SUFFIX, parts_of, tables_in

_DATE = re.compile(r"(?<!\d)\d{4}-\d\d-\d\d(?!\d)")


@dataclass(frozen=True)
class Series:
    """`path` and `files` are relative to the project. A path without {date} has one file."""

    name: str
    path: str
    files: dict[dt.date | None, str]


def find_series(given: Sequence[Path], folder: Path) -> list[Series]:
    """Group files into sources. A dated file brings the other dates, as a run would read them."""
    by_path: dict[str, Series] = {}
    for file in (file for path in given for file in _files_in(path)):
        relative = Path(os.path.relpath(file, folder)).as_posix()
        dates = [text for text in _DATE.findall(relative) if _day(text)]
        path = relative.replace(dates[-1], "{date}") if dates else relative
        if path not in by_path:
            name = unused(
                _name(path), {RESPONSE, *(fold(series.name) for series in by_path.values())}
            )
            by_path[path] = Series(name, path, _deliveries(path, folder) if dates else {None: path})
    return list(by_path.values())


def unused(name: str, taken: set[str]) -> str:
    """`name`, numbered if its folded form is taken."""
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 3))
    return next(candidate for candidate in (name, *numbered) if fold(candidate) not in taken)


def _files_in(path: Path) -> list[Path]:
    if not path.exists():
        raise UsageError(f"{path} does not exist.")
    if not path.is_dir():
        return [path]
    files = tables_in(path)
    if not files:
        raise UsageError(f"{path} holds no table, such as a CSV, Parquet or xlsx file.")
    return files


def _day(text: str) -> dt.date | None:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        return None


def _deliveries(path: str, folder: Path) -> dict[dt.date | None, str]:
    start = path.index("{date}")
    files = sorted(glob.glob(glob.escape(path).replace("{date}", "????-??-??"), root_dir=folder))  # noqa: PTH207
    days = [day for file in files if (day := _day(file[start : start + 10]))]
    dated = {day: path.replace("{date}", day.isoformat()) for day in days}
    return {day: file for day, file in dated.items() if _is_table(folder / file)}


def _is_table(path: Path) -> bool:
    return any(part.is_file() for part in parts_of(path))


def _name(path: str) -> str:
    """The file's name, or its folder's if the file is named by its date alone."""
    file = PurePosixPath(path)
    stem = TABLE_SUFFIX.sub("", file.name) if TABLE_SUFFIX.search(file.name) else file.stem
    for part in (stem, *reversed(file.parent.parts)):
        if name := re.sub(r"[\W_]+", "_", part.replace("{date}", "")).strip("_"):
            return name
    return "source"
