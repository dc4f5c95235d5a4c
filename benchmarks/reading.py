"""CPU time to read and type a clean file, as a ratio to the plain readers of pandas and pyarrow.

python -m benchmarks.reading [--rows N]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet

from tasks.config import ReadOptions, TableRules
from tasks.tables import read_file, type_table
from tasks.tables.writing import write_table

REPEATS = 2
# pandas' own reader, and pyarrow's. Neither checks a rule or looks for repeated keys.
PLAIN_READERS: dict[str, tuple[Callable[[Path], object], Callable[[Path], object]]] = {
    "csv": (pd.read_csv, pyarrow.csv.read_csv),
    "csv.gz": (pd.read_csv, pyarrow.csv.read_csv),
    "parquet": (pd.read_parquet, pyarrow.parquet.read_table),
    "jsonl": (lambda path: pd.read_json(path, lines=True), pyarrow.json.read_json),
}


def clean_table(rows: int) -> pd.DataFrame:
    """A key, eight amounts, three counts and two categories, with a fifth of the cells empty."""
    random = np.random.default_rng(0)
    columns = {f"amount_{n}": random.lognormal(7, 1, rows).round(2) for n in range(8)}
    table = pd.DataFrame(columns)
    for n in range(3):
        table[f"count_{n}"] = pd.array(random.poisson(4, rows), dtype="Int64")
    for n in range(2):
        table[f"class_{n}"] = random.choice(["low", "middle", "high"], rows)
    table = table.mask(random.random(table.shape) < 0.2)
    table.insert(0, "id", [f"A{n:07d}" for n in range(rows)])
    return table


def read_and_type(path: Path, rules: TableRules) -> pd.DataFrame:
    raw = read_file(path, ReadOptions(), name=path.name, expected=[rules.key, *rules.columns])
    return type_table(raw, rules).rows


def best_seconds(read: Callable[[Path], object], path: Path) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    return min(times)


def compare_workbooks(table: pd.DataFrame, path: Path, rules: TableRules) -> None:
    write_table(table, path)
    pd.testing.assert_frame_equal(read_and_type(path, rules), table, check_dtype=False)
    ours = best_seconds(lambda path: read_and_type(path, rules), path)
    print(f"\nxlsx of {len(table):,} rows: {ours:.1f} CPU seconds")
    for engine in ("openpyxl", "calamine"):
        theirs = best_seconds(partial(pd.read_excel, engine=engine), path)
        print(f"  over pandas with {engine}: {ours / theirs:.2f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    table = clean_table(parser.parse_args().rows)
    kinds = {"amount": "number", "count": "integer", "class": "category"}
    columns = {name: {"type": kinds[name.split("_")[0]]} for name in table.columns[1:]}
    rules = TableRules.model_validate({"key": "id", "columns": columns})
    print("| format | CPU seconds | over pandas | over pyarrow |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for suffix, plain in PLAIN_READERS.items():
            path = Path(folder) / f"table.{suffix}"
            write_table(table, path)
            pd.testing.assert_frame_equal(read_and_type(path, rules), table, check_dtype=False)
            ours = best_seconds(lambda path: read_and_type(path, rules), path)
            ratios = " | ".join(f"{ours / best_seconds(read, path):.1f}×" for read in plain)
            print(f"| {suffix} | {ours:.1f} | {ratios} |", flush=True)
        compare_workbooks(table.head(len(table) // 50), Path(folder) / "table.xlsx", rules)


if __name__ == "__main__":
    main()
