"""Which files in a folder are tables, and when a whole folder is one table in parts."""

import re
from pathlib import Path

TABLE_SUFFIX = re.compile(
    r"\.((csv|tsv|jsonl|ndjson|dat|xpt|sas7bdat|dta|z?sav|por)(\.gz|\.zip)?"
    r"|parquet|xls[xm]?|ods|zip)$",
    re.IGNORECASE,
)
# As Spark, Dask, DuckDB, Arrow, Hive and their like name the parts.
_PART = re.compile(r"(.*[-_.])?(part|data|chunk|shard)[-_.]?\d{1,6}(\D.*)?|0\d*\D.*|[\da-f-]{32}.*")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def parts_of(path: Path) -> list[Path]:
    """The files that make up the table at `path`, sorted. Most tables are one file."""
    if not path.is_dir():
        return sorted(filter(None, (path, catalog_of(path))))
    return sorted(
        file
        for file in path.rglob("*")
        if file.is_file() and not any(map(_is_bookkeeping, file.relative_to(path).parts))
    )


def catalog_of(path: Path) -> Path | None:
    """The file in which SAS keeps a table's value labels."""
    if path.suffix.lower() != ".sas7bdat":
        return None
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next(filter(Path.is_file, beside), None)


def _is_bookkeeping(name: str) -> bool:
    """Whether a file is a marker such as _SUCCESS, or a checksum. A partition (a=b) never is."""
    return name.startswith((".", "_", "~$")) and "=" not in name


def tables_in(folder: Path) -> list[Path]:
    """The files and the folders of parts at any depth, or `folder` itself if it is one table."""
    if _is_one_table(folder):
        return [folder]
    tables = []
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith((".", "~$")):
            continue
        if entry.is_dir() and not entry.is_symlink():
            tables += tables_in(entry)
        elif TABLE_SUFFIX.search(entry.name):
            tables.append(entry)
    return tables


def _is_one_table(folder: Path) -> bool:
    """Whether a folder holds the parts of one table, and not separate sources or dated files."""
    parts = [part.relative_to(folder) for part in parts_of(folder)]
    if not parts or any(part.suffix.lower() not in (".parquet", ".parq", "") for part in parts):
        return False
    if folder.suffix.lower() == ".parquet":
        return True
    if any(_DATE.search(part.parts[0]) for part in parts):
        return False
    if (folder / "_SUCCESS").exists():
        return True
    return all(
        all("=" in name for name in part.parts[:-1])
        and (part.parts[1:] or _PART.fullmatch(part.name))
        for part in parts
    )
