"""Each key draws a lot between 0 and 1, the same on every day. A sample takes the lowest."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa


def lot_of(key: str) -> str:
    """In SQL. It is independent of which records are held out."""
    return f"(md5_number_lower('lot ' || {key}) / {2.0**64})"


def lots_of(keys: pd.Series | pa.Array) -> np.ndarray:
    table = pa.table({"key": pa.array(keys, pa.large_string()).fill_null("")})
    with duckdb.connect(config={"threads": 1}) as engine:
        return engine.from_arrow(table).select(f"{lot_of('key')} AS lot").fetchnumpy()["lot"]


def is_drawn(keys: pd.Series | pa.Array, share: float) -> np.ndarray:
    return lots_of(keys) < share if share < 1 else np.ones(len(keys), dtype=bool)
