"""The cells and rows that a published day quarantined."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from ssi.cells.spelling import FORMULA_START
from tasks.config.day_files import QUARANTINE_FILE

if TYPE_CHECKING:  # Importing it loads MLflow, which a draft does not need.
    from tasks.history.day import Day


def faults_of(day: "Day") -> Iterator[dict[str, Any]]:
    """The rows of its quarantine.csv, without the apostrophes that guard a spreadsheet."""
    if (path := day.folder / QUARANTINE_FILE).exists():
        with path.open(encoding="utf-8", newline="") as file:
            yield from _rows(file)


def read_faults(content: bytes) -> pd.DataFrame:
    """The content of a quarantine.csv as a table, likewise without the apostrophes."""
    return pd.DataFrame(_rows(io.StringIO(content.decode(), newline="")))


def unguarded(cell: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    return re.sub(f"^'({FORMULA_START})", r"\1", cell)


def _rows(lines: Iterable[str]) -> Iterator[dict[str, Any]]:
    for row in csv.DictReader(lines):
        yield {name: unguarded(cell) for name, cell in row.items()} | {"line": int(row["line"])}
