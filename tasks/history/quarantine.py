"""The cells and rows that a published day quarantined."""

import csv
import re
from collections.abc import Iterator
from typing import Any

from ssi.cells.spelling import FORMULA_START
from tasks.config.day_files import QUARANTINE_FILE
from tasks.history.day import Day


def faults_of(day: Day) -> Iterator[dict[str, Any]]:
    """The rows of its quarantine.csv, without the apostrophes that guard a spreadsheet."""
    if (path := day.folder / QUARANTINE_FILE).exists():
        with path.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                cells = {name: unguarded(row[name]) for name in row}
                yield cells | {"line": int(row["line"])}


def unguarded(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return re.sub(f"^'({FORMULA_START})", r"\1", cell)
