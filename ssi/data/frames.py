"""polars and Arrow tables as pandas ones, and back."""

from contextlib import suppress
from typing import Any

import narwhals as nw
import pandas as pd
import pyarrow as pa

# NumPy's integers and booleans cannot hold a gap, and a column would lose its type.
_NULLABLE = {
    pa.bool_(): pd.BooleanDtype(),
    **{
        pa.type_for_alias(name.lower()): pd.api.types.pandas_dtype(name)
        for name in (f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64))
    },
}


def has_names(X: Any) -> bool:
    """Whether `X` is a table whose columns are matched by name, unlike an array's."""
    return isinstance(X, pd.DataFrame) or _is_foreign(X)


def to_pandas(X: Any) -> Any:
    """Return another library's table or column as that of pandas, and anything else as it is."""
    if isinstance(X, pa.Array | pa.ChunkedArray):
        return _series(X)
    if nw.dependencies.is_polars_series(X):
        return _series(X.to_arrow()).rename(X.name or None)
    if nw.dependencies.is_polars_lazyframe(X):
        raise TypeError("X is a LazyFrame. Call its collect() first.")
    if not _is_foreign(X):
        return X
    table = pa.table(X)
    frame = pd.DataFrame(dict(enumerate(map(_series, table.columns))))
    return frame.set_axis(table.column_names, axis=1)


def like(X: Any, filled: Any) -> Any:
    """Return `filled`, which is `to_pandas(X)` with some cells replaced, in the library of `X`."""
    if not _is_foreign(X):
        return filled
    given = pa.table(X)
    fields, columns = zip(*(_to_arrow(cells, given) for _, cells in filled.items()), strict=True)
    table = pa.table(list(columns), pa.schema(fields, given.schema.metadata))
    if isinstance(X, pa.RecordBatch):
        return pa.record_batch([cells.combine_chunks() for cells in table.columns], table.schema)
    return nw.from_arrow(table, backend=nw.get_native_namespace(X)).to_native()


def _is_foreign(X: Any) -> bool:
    return isinstance(X, pa.Table | pa.RecordBatch) or nw.dependencies.is_polars_dataframe(X)


def _series(cells: pa.Array | pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(cells.type):
        text = pa.large_string() if pa.types.is_string_view(cells.type.value_type) else None
        levels = pa.dictionary(pa.int32(), text or cells.type.value_type, cells.type.ordered)
        series = cells.cast(levels).to_pandas()
        # Unless it is declared, their order is only that in which the rows brought them.
        return (
            series
            if levels.ordered
            else series.cat.reorder_categories(sorted(series.cat.categories))
        )
    return cells.to_pandas(types_mapper=_NULLABLE.get, date_as_object=False)


def _to_arrow(cells: pd.Series, given: pa.Table) -> tuple[pa.Field, pa.ChunkedArray]:
    """Keep a column's `given` type where that has room for the filled values."""
    name = str(cells.name)
    if name in given.column_names:
        field, before = given.field(name), _series(given[name])
        if cells.equals(before):
            return field, given[name]
        # A polars Enum would turn a level that it does not list into a gap.
        has_new_level = pa.types.is_dictionary(field.type) and cells.dtype != before.dtype
        if not (has_new_level or pa.types.is_decimal(field.type)):
            with suppress(pa.ArrowException):
                return field, _chunked(cells).cast(field.type)
    column = _chunked(cells)
    return pa.field(name, column.type), column


def _chunked(cells: pd.Series) -> pa.ChunkedArray:
    return pa.table({"cells": cells})["cells"]
