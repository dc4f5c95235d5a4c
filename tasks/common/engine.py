"""Apply DuckDB's functions to a column in memory."""

from functools import cache

import duckdb
import numpy as np
import pyarrow as pa


def evaluated(expression: str, texts: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Return a SQL `expression` for each of `texts`, which it refers to as `text`."""
    with _engine().cursor() as cursor:
        rows = cursor.from_arrow(pa.table({"text": texts}))
        return rows.select(f"{expression} AS result").fetchnumpy()["result"]


@cache
def _engine() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"threads": 1})
