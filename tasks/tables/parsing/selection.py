"""What the configuration does to a delivery's text before it is typed: `where` and `recode`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import distinct, flags, fold
from tasks.tables.raw import RawTable


@dataclass(frozen=True)
class Selected:
    """A table's chunks with only the rows that `where` chooses, and broken ones made blank."""

    chunks: Iterable[RawTable]
    where: Mapping[str, Sequence[str]]

    def __iter__(self) -> Iterator[RawTable]:
        return (only(raw, chosen_rows(raw, self.where)).emptied() for raw in self.chunks)


def chosen_rows(raw: RawTable, where: Mapping[str, Sequence[str]]) -> np.ndarray:
    """A mask of the rows that `where` keeps. Broken rows stay, to be listed as faults."""
    chosen = np.ones(len(raw.lines), dtype=bool)
    for column, values in where.items():
        texts, rows = distinct(raw.cells[raw.require(column)])
        wanted = set(map(fold, values))
        chosen &= np.array([fold(text) in wanted for text in texts.to_pylist()], dtype=bool)[rows]
    return chosen | np.isin(raw.lines, [line for line, _ in raw.form.broken])


def is_among(ids: pd.Series, others: pd.Series) -> np.ndarray:
    """Like `Series.isin`, which for text would loop over `others` in Python."""
    texts, known = (pa.array(part, pa.large_string()) for part in (ids, others))
    return flags(pc.is_in(texts, known, skip_nulls=True))


def only(raw: RawTable, rows: np.ndarray) -> RawTable:
    return raw if rows.all() else replace(raw, cells=raw.cells.filter(rows), lines=raw.lines[rows])


def recoded(raw: RawTable, position: int, recode: Mapping[str, str | None]) -> RawTable:
    """The table with one column recoded. A value that is not listed stays as it is."""
    new = {fold(old): value or "" for old, value in recode.items()}
    texts, rows = distinct(raw.cells[position])
    cells = pa.array([new.get(fold(text), text) for text in texts.to_pylist()], pa.string())
    return replace(raw, cells=raw.cells.set_column(position, str(position), cells.take(rows)))
