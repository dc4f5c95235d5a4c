"""Peers' results on disk, so that a run resumes. Our own methods are never cached."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from joblib import hash as digest

from benchmarks.accuracy.cases import Case

FOLDER = Path(__file__).with_name(".peer_cache")


def cached(method: str, case: Case, compute: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    """`compute()`, or what it gave for the same method and data. Delete a folder to redo it."""
    given = case.X.assign(response=case.y, held_out=case.held_out)
    data = digest(pd.util.hash_pandas_object(given).to_numpy())
    path = FOLDER / method / f"{case.table}-{case.mechanism}-{case.seed}-{data}.parquet"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        compute().to_parquet(partial)
        partial.replace(path)
    return pd.read_parquet(path)
