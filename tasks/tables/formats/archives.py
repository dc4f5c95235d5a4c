"""What a zip file is: a workbook, or a wrapper around one table."""

import re
import zipfile
from pathlib import PurePosixPath

from ssi.cells.spelling import shown
from tasks.common.errors import DataError
from tasks.tables.folders import TABLE_SUFFIX
from tasks.tables.limits import Limits

_DOCUMENT = re.compile(r"(read_?me|licen[cs]e|index$).*|.*\.(md|pdf|html?|docx?|rtf|names)", re.I)


def unpacked_size(archive: zipfile.ZipFile) -> int:
    return sum(part.file_size for part in archive.infolist())


def workbook_kind(archive: zipfile.ZipFile, name: str, within: Limits) -> str | None:
    within.check_size(name, unpacked_size(archive), unpacked=True)
    if any(part.flag_bits & 1 for part in archive.infolist()):
        raise DataError.of_file(name, "has a password. Unpack it first.")
    parts = archive.namelist()
    if "xl/workbook.bin" in parts:
        raise DataError.of_file(name, "is a binary Excel workbook. Save it as xlsx.")
    if any(part.startswith("xl/") and part.endswith(".xml") for part in parts):
        return "xlsx"
    return "ods" if {"mimetype", "content.xml"} <= set(parts) else None


def only_table(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    """The one table in a zip file. Documents and hidden files beside it are ignored."""
    files = [
        part
        for part in archive.infolist()
        if not part.is_dir()
        and not any(step.startswith((".", "_")) for step in PurePosixPath(part.filename).parts)
        and not _DOCUMENT.fullmatch(PurePosixPath(part.filename).name)
    ]
    if len(files) > 1:
        # A text file beside a table may be one too, so only scripts and the like are ignored.
        could_be = re.compile(rf"{TABLE_SUFFIX.pattern}|\.(txt|data|asc|tab|test|json)$", re.I)
        files = [part for part in files if could_be.search(part.filename)] or files
    if len(files) == 1:
        return files[0]
    if not files:
        raise DataError.of_file(name, "is a zip archive that holds no table.")
    listed = ", ".join(shown(part.filename) for part in files[:5]) + (", …" if files[5:] else "")
    raise DataError.of_file(
        name,
        f"is a zip archive of {len(files):,} files. Unpack it, and name the one to read.",
        f"It holds {listed}.",
    )
