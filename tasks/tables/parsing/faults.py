"""The list of what is wrong in a delivery, and whether that is too much to accept it."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.parsed import Parsed
from tasks.common.errors import DataError, DataErrors
from tasks.tables.raw import RawTable

_TOLERATED_FAULTS = 5
_SHOWN_FAULTS = 5
_TEXT_FIELDS = ("file", "column", "value", "reason", "key")


@dataclass(frozen=True)
class Fault:
    """Rows that are bad for one reason: in the column at `position`, or as a whole if None."""

    rows: np.ndarray
    column: str
    position: int | None
    reason: str | list[str]


class RejectedError(DataErrors):
    """Deliveries had too many faults. `quarantine` lists them all."""

    def __init__(self, errors: Sequence[DataError], quarantine: pd.DataFrame) -> None:
        super().__init__(errors)
        self.quarantine = quarantine


def broken_rows(raw: RawTable) -> Fault:
    """The rows that could not be split into the header's columns."""
    rows = np.searchsorted(raw.lines, [line for line, _ in raw.form.broken])
    return Fault(rows, "", None, [reason for _, reason in raw.form.broken])


def cell_faults(
    parsed: Parsed, among: np.ndarray | bool, column: str, position: int | None
) -> list[Fault]:
    """A column's bad cells in the rows of the mask `among`, grouped by reason."""
    return [
        Fault(np.flatnonzero(rows & among), column, position, reason)
        for reason, rows in parsed.bad.items()
    ]


def list_faults(raw: RawTable, faults: list[Fault], keys: pa.Array) -> pd.DataFrame:
    """A row for each fault, in the file's order."""
    parts = [
        pd.DataFrame(
            {
                "file": raw.name,
                "line": raw.lines[fault.rows],
                "column": fault.column,
                "value": _values(raw, fault).to_pandas(),
                "reason": fault.reason,
                "key": keys.take(fault.rows).to_pandas(),
            }
        )
        for fault in faults
        if len(fault.rows)
    ]
    empty = pd.DataFrame(columns=["file", "line", *_TEXT_FIELDS[1:]])
    listed = pd.concat(parts) if parts else empty
    listed = listed.astype({"line": "int64", **dict.fromkeys(_TEXT_FIELDS, "str")})
    return listed.sort_values("line", kind="stable", ignore_index=True)


def _values(raw: RawTable, fault: Fault) -> pa.ChunkedArray:
    if fault.position is not None:
        return raw.cells[fault.position].take(fault.rows)
    delimiter = raw.form.delimiter or ","
    joined = pc.binary_join_element_wise(*raw.cells.take(fault.rows).columns, delimiter)
    return pc.utf8_rtrim(joined, delimiter)


def first_faults(faults: Iterable[pd.DataFrame]) -> list[str]:
    """Return the place and reason of the first few faults in these lists."""
    every = (fault for block in faults for fault in block.itertuples())
    return [
        f"{fault.file}, line {fault.line}, {fault.column}: {fault.reason}"
        for fault in islice(every, _SHOWN_FAULTS)
    ]


def describe(raw: RawTable, fault: pd.Series) -> DataError:
    place = raw.place(fault["line"], fault["column"])
    return DataError(f"{fault['reason']}.", place, value=fault["value"])


@dataclass
class FaultTally:
    """Counts faults chunk by chunk: as bad cells in `columns`, and as bad rows elsewhere."""

    outline: RawTable
    columns: Collection[str]
    width: int  # the cells of a row that can be bad
    rows: int = 0
    has_value: bool = False
    first: list[pd.Series] = field(default_factory=list)  # a few, to show
    _counts: Counter[str] = field(default_factory=Counter)
    _first_of: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return self._counts.total()

    def add(self, rows: int, faults: pd.DataFrame, has_value: bool = True) -> None:
        self.rows, self.has_value = self.rows + rows, self.has_value or has_value
        self.first += [row for _, row in faults.head(_SHOWN_FAULTS - len(self.first)).iterrows()]
        is_cell = faults["column"].isin(list(self.columns))
        for what, bad in (("rows", faults[~is_cell]), ("cells", faults[is_cell])):
            if len(bad):
                self._counts[what] += len(bad)
                self._first_of.setdefault(what, bad.iloc[0])

    def refusal(self, limit: float) -> DataError | None:
        """The error if the share of bad rows or of bad cells exceeds `limit`."""
        for what, total in (("rows", self.rows), ("cells", self.rows * self.width)):
            bad = self._counts[what]
            if self.count > _TOLERATED_FAULTS and bad and bad / total > limit:
                return describe(self.outline, self._first_of[what]).advised(
                    f"{bad:,} of {total:,} {what} in this file are bad "
                    f"({_percent(bad / total, limit)}; the limit is {100 * limit:g}%)"
                )
        return None

    def refusal_if_all_bad(self) -> DataError | None:
        if self.has_value or not self.first:
            return None
        return describe(self.outline, self.first[0]).advised("No value in this file is good")


def stopping(refusal: DataError, what: str) -> DataError:
    """The refusal with ", so nothing was `what`." added."""
    return refusal.advised(f", so nothing was {what}.", separator="")


def _percent(share: float, limit: float) -> str:
    """The share as a percentage, with enough decimals to show that it exceeds the limit."""
    decimals = next((n for n in range(1, 6) if round(100 * share, n) > 100 * limit), 6)
    return f"{round(100 * share, decimals):g}%"
