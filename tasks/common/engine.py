"""DuckDB's functions, for a column in memory."""

from functools import cache

import duckdb
import numpy as np
import pyarrow as pa


def evaluated(expression: str, texts: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """`expression` is SQL in the column `text`."""
    with _engine().cursor() as cursor:
        rows = cursor.from_arrow(pa.table({"text": texts}))
        return rows.select(f"{expression} AS result").fetchnumpy()["result"]


@cache
def _engine() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"threads": 1})
