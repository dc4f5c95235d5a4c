"""A column as a caller gave it: in each row a text, a number that was typed as one, or neither."""

from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.spelling import flags, fold


@dataclass(frozen=True)
class Given:
    """The column's different cells, and each row's position among them. The last is a gap."""

    texts: pa.Array  # empty for a typed number
    numbers: np.ndarray  # NaN for a text
    rows: np.ndarray

    @classmethod
    def of(cls, cells: pd.Series) -> Self:
        if cells.dtype.kind == "f" or (cells.dtype.kind in "iu" and not _is_long(cells).any()):
            numbers = np.append(cells.to_numpy(float, na_value=np.nan), np.nan)
            return cls(pa.repeat("", len(numbers)), numbers, np.arange(len(cells)))
        if cells.dtype == object:
            # As keys of a hash table, True and 1 are one cell, and a list is none at all.
            cells = pd.Series([_plain(cell) for cell in cells], dtype=object)
        rows, different = pd.factorize(cells)
        plain = [*map(_plain, different.tolist()), ""]
        texts = [cell if isinstance(cell, str) else "" for cell in plain]
        numbers = np.array([np.nan if isinstance(cell, str) else cell for cell in plain])
        return cls(pa.array(texts, pa.string()), numbers, rows % len(plain))

    @classmethod
    def absent(cls, count: int) -> Self:
        return cls(pa.array([""]), np.array([np.nan]), np.zeros(count, dtype=np.intp))

    @property
    def is_blank(self) -> np.ndarray:
        """For each row."""
        is_empty = flags(pc.equal(pc.utf8_trim_whitespace(self.texts), ""))
        return (is_empty & np.isnan(self.numbers))[self.rows]

    def is_among(self, signs: Collection[str]) -> np.ndarray:
        """Flag the rows that have no number, and whose folded text is one of `signs`."""
        is_sign = np.array([fold(text) in signs for text in self.texts.to_pylist()])
        return (is_sign & np.isnan(self.numbers))[self.rows]

    def or_else(self, other: Self) -> Self:
        """Return this column, with `other`'s cell in each row where it is blank."""
        return type(self)(
            pa.concat_arrays([self.texts, other.texts]),
            np.append(self.numbers, other.numbers),
            np.where(self.is_blank, other.rows + len(self.texts), self.rows),
        )


def _is_long(whole: Any) -> Any:
    """Whether a float would round this whole number."""
    return abs(whole) > 2**53


def _plain(cell: object) -> str | float:
    if isinstance(cell, np.ndarray) and cell.ndim == 0:  # from the `instances` of a request
        cell = cell.item()
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, int | np.integer) and _is_long(cell):
        return str(cell)
    if isinstance(cell, Real | Decimal):
        return float(cell)
    return str(cell).encode(errors="replace").decode()
