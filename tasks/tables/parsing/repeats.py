"""Find the rows of a table of any length that share an id. Hashes narrow the search."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.common.engine import evaluated
from tasks.tables.parsing.selection import is_among
from tasks.tables.temporary import TempArrowTables

_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Repeats:
    """The sorted positions of the rows that share an id with another row."""

    copies: np.ndarray  # of rows that only repeat an earlier one
    conflicts: np.ndarray  # of rows whose id has several different rows


NO_REPEATS = Repeats(np.arange(0), np.arange(0))


def hashes_of(ids: pa.Array) -> np.ndarray:
    return evaluated("hash(text)", ids)


def repeated(hashes: list[np.ndarray]) -> np.ndarray:
    """The hashes that occur more than once, sorted."""
    every = np.concatenate(hashes)
    every.sort()
    return np.unique(every[1:][every[1:] == every[:-1]])


def is_in(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    if not len(ordered):
        return np.zeros(len(values), dtype=bool)
    return ordered[np.searchsorted(ordered, values).clip(max=len(ordered) - 1)] == values


def find_repeats(suspects: Iterable[pd.DataFrame]) -> Repeats:
    """Find the copies and the conflicts among rows whose ids have equal hashes.

    Each table has the columns hash, row, id and state, and then the row's values. The state is
    `sound`, `bad`, or `left out` by `where`. A row that is left out counts as a copy if any other
    row has its id.
    """
    tables = TempArrowTables(
        pa.Table.from_pandas(table, preserve_index=False) for table in suspects
    )
    copies, conflicts = [NO_REPEATS.copies], [NO_REPEATS.conflicts]
    rounds = -(-tables.rows // _ROWS_AT_ONCE)
    for turn in range(rounds):
        share = (table.filter(table["hash"].to_numpy() % rounds == turn) for table in tables)
        rows = pa.concat_tables(share, promote_options="permissive").to_pandas()
        is_left_out = rows["state"] == "left out"
        sound, left_out = rows[rows["state"] == "sound"], rows[is_left_out]
        is_copy = sound.drop(columns="row").duplicated()
        in_conflict = (~is_copy).groupby(sound["id"]).transform("sum") > 1
        is_needless = left_out["id"].duplicated() | is_among(
            left_out["id"], rows["id"][~is_left_out]
        )
        copies += [sound["row"][is_copy].to_numpy(), left_out["row"][is_needless].to_numpy()]
        conflicts.append(sound["row"][in_conflict].to_numpy())
    return Repeats(np.sort(np.concatenate(copies)), np.sort(np.concatenate(conflicts)))
