"""Search every file that a project stores for some values, as bytes and decoded."""

import gzip
import sqlite3
import struct
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq


def traces(values, *folders):
    """The files under `folders` that hold any of the texts or numbers, each with the first."""
    holding = {}
    for path in _files(*folders):
        forms = _forms(path)
        if held := [value for value in values if _holds(forms, value)]:
            holding[path] = held[0]
    return holding


def stored(project, *values):
    """Those of the values that any file under a test project's .ssi/ holds."""
    forms = [form for path in _files(project.project.state) for form in _forms(path)]
    return [value for value in values if _holds(forms, value)]


def stored_rows(project):
    """The cells of every row in a test project's warehouse, sorted."""
    with duckdb.connect(project.project.warehouse_path, read_only=True) as warehouse:
        return sorted(cells for (cells,) in warehouse.execute("SELECT cells FROM cells").fetchall())


def _files(*folders):
    return (path for folder in folders for path in folder.rglob("*") if path.is_file())


def _forms(path):
    return [path.read_bytes(), *_decoded(path)]


def _holds(forms, value):
    needles = [str(value).encode()]
    if isinstance(value, float):
        needles += [struct.pack("<d", value), f"{value:,}".encode()]
    return any(needle in form for needle in needles for form in forms)


def _decoded(path):
    if path.suffix == ".parquet":
        table = pq.read_table(path).to_pandas()
        yield table.to_csv().encode()
        for _, cells in table.items():
            if isinstance(cells.dtype, pd.CategoricalDtype):
                yield str(list(cells.cat.categories)).encode()
    elif path.suffix == ".gz":
        yield gzip.decompress(path.read_bytes())
    elif path.suffix == ".npz":
        with np.load(path) as arrays:
            yield from (array.tobytes() for array in arrays.values())
    elif path.suffix == ".duckdb":
        with duckdb.connect(path, read_only=True) as warehouse:
            for (table,) in warehouse.execute("SHOW TABLES").fetchall():
                yield str(warehouse.execute(f"FROM {table}").fetchall()).encode()
    elif path.suffix == ".db":
        with closing(sqlite3.connect(path)) as database:
            yield "".join(database.iterdump()).encode()
