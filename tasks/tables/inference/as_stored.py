"""Columns that are not modelled pass through, as text or with the type that the file had."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.tables.parsing.rows import as_series
from tasks.tables.raw import RawTable


@dataclass
class StoredColumn:
    """A column that passes through. Call `see` on every chunk first, so that all get one type."""

    position: int
    _examples: list[pd.Series] = field(default_factory=list)

    def see(self, raw: RawTable) -> None:
        if len(values := _converted(raw, self.position).dropna()):
            self._examples.append(values.head(1).copy())

    def cells(self, raw: RawTable) -> pd.Series:
        if self._dtype == "str":
            return as_series(texts_of(raw, self.position))
        values = _converted(raw, self.position)
        if self._dtype is None or values.dtype == self._dtype:
            return values
        if values.isna().all():
            return pd.Series(index=values.index, dtype=self._dtype)
        return values.astype(self._dtype)

    @cached_property
    def _dtype(self) -> Any:
        dtypes = {example.dtype for example in self._examples}
        if len(dtypes) < 2:
            return next(iter(dtypes), None)
        common = pd.concat(self._examples).dtype
        return {"O": "str", "f": "float64"}.get(common.kind, common)


def texts_of(raw: RawTable, position: int) -> pa.Array:
    cells = raw.cells[position].combine_chunks()
    return pc.if_else(pc.equal(cells, ""), None, cells)


def _converted(raw: RawTable, position: int) -> pd.Series:
    texts, stored = texts_of(raw, position), raw.stored_as(position)
    with suppress(ValueError):
        if stored == "timestamp":
            return pd.to_datetime(as_series(texts), format="ISO8601")
        if stored == "duration":
            return pd.to_timedelta(as_series(texts))
        if stored == "date":
            return texts.cast(pa.date32()).to_pandas()
        has_point = pc.any(pc.match_substring(texts, ".")).as_py()
        if stored == "float" or (stored == "number" and has_point):
            return texts.cast(pa.float64()).to_pandas()
        if stored in ("number", "index"):
            return texts.cast(pa.int64()).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    return as_series(texts)
