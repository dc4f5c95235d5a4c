"""Read the table of a command that has no project."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssi.cells.gaps import DOES_NOT_APPLY, UNKNOWN
from ssi.cells.spelling import shown
from ssi.data.columns import holds_numbers, read_numbers
from ssi.data.wild import Fence
from tasks.commands.impute_bounds import TableWithBounds
from tasks.common.errors import DataError, UsageError
from tasks.tables import fold, read_chunked
from tasks.tables.choices import Choices
from tasks.tables.inference.table import Block, InferredTable
from tasks.tables.limits import Limits


def read_one_table(
    path: Path, key: str | None, response: str | None, choices: Choices, within: Limits | None
) -> TableWithBounds:
    if key is not None and response is not None and fold(key) == fold(response):
        raise UsageError(f"{shown(key)} cannot be both the key and the response.")
    expected = [name for name in (key, response) if name is not None]
    chunks = read_chunked(path, choices, name=str(path), expected=expected, within=within)
    if not chunks.count:
        raise DataError.of_file(path, "has a header but no rows.")
    table = TableWithBounds(chunks, choices, key=key, response=response)
    if not table.covariates:
        columns = "; ".join(
            f"{shown(name)}: {holds}" for name, holds in [*table.left_alone.items()][:8]
        )
        raise DataError.of_file(
            path, f"has no column of numbers or categories to fill ({columns})."
        )
    return table


def declared_blanks(
    table: InferredTable, fill: Sequence[str], leave: Sequence[str]
) -> dict[Any, str]:
    """Return the imputer's `blank` for these flags."""
    blank: dict[Any, str] = {}
    for flag, names, meaning in (("--fill", fill, UNKNOWN), ("--leave", leave, DOES_NOT_APPLY)):
        for given in names:
            name = table.outline.header[table.outline.require(given)]
            if name not in table.covariates and meaning == UNKNOWN:
                holds = table.left_alone.get(name, "the response")
                raise UsageError(f"{flag}: {shown(name)} is never filled, as it holds {holds}.")
            if name in table.covariates and blank.setdefault(name, meaning) != meaning:
                raise UsageError(f"{shown(name)} cannot be under both --fill and --leave.")
    return blank


def wild_notes(table: InferredTable, response: str | None) -> Iterator[str]:
    """Yield a note for each column with wild values. The sample sets the fences for all rows."""

    def numbers_in(block: Block) -> dict[str, np.ndarray]:
        columns = {name: block.rows[name] for name in table.covariates}
        columns |= {} if block.response is None else {response or "": block.response}
        return {
            name: read_numbers(name, cells)
            for name, cells in columns.items()
            if holds_numbers(cells)
        }

    fences = {name: Fence.of(values) for name, values in numbers_in(table.sample).items()}
    wild_parts: dict[str, list[pd.Series]] = {name: [] for name in fences}
    for block in table:
        for name, values in numbers_in(block).items():
            if (is_wild := fences[name].flags(values)).any():
                wild_parts[name].append(pd.Series(values[is_wild], block.lines[is_wild]))
    for name, parts in wild_parts.items():
        wild = pd.concat(parts) if parts else pd.Series(dtype=float)
        if cells := fences[name].cells(name, wild.to_numpy(), wild.index):
            yield f"{table.outline.place(wild.index[0], name)}: {cells.finding}"
