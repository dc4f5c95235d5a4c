"""All of a day's records, in a DuckDB of their own that spills to disk."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.common.blocks import block_rows
from tasks.common.errors import OutOfMemoryError, PipelineError
from tasks.common.key_sampling import sampling_rank
from tasks.modelling.records import Records
from tasks.records.census import Census
from tasks.warehouse.views import registered

_MEMORY = "384MB"
KEY, RESPONSE, GROUP, HELD_OUT = "keys_0", "response_0", "groups_0", "held_out_0"
TRAINABLE = f"{RESPONSE} IS NOT NULL AND NOT {HELD_OUT}"


class RecordTable:
    """The SQL table `records` has the columns record and sampling_rank, and those of `Records`.

    Each of those is named after its part and position, as in covariates_3, and a category is held
    as its codes. `outline` is a `Records` with no rows: it has the types, and the day's counts.
    """

    def __init__(self, blocks: Iterable[Records], folder: Path) -> None:
        self._spill_folder = folder / f"scratch-{uuid4().hex}"
        settings = {"memory_limit": _MEMORY, "temp_directory": str(self._spill_folder)}
        self._engine = duckdb.connect(config={**settings, "autoinstall_known_extensions": "false"})
        self.census = Census()
        try:
            self._engine.execute("SET enable_progress_bar = false")
            for records in blocks:
                self._append(records)
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return self.census.rows

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._engine.close()
        shutil.rmtree(self._spill_folder, ignore_errors=True)

    def blocks(self) -> Iterator[Records]:
        for start in range(0, len(self), self.block_rows):
            yield self.where(f"record >= {start} AND record < {start + self.block_rows}")

    def keys(self) -> Iterator[pd.Series]:
        for start in range(0, len(self), size := block_rows(1)):
            span = f"record >= {start} AND record < {start + size}"
            block = self.query(f"SELECT {KEY} FROM records WHERE {span}")
            yield _series(block[KEY], self.outline.keys)

    @property
    def block_rows(self) -> int:
        return block_rows(self.outline.covariates.shape[1] + self.outline.origins.shape[1])

    def where(self, condition: str, also: Sequence[int] = ()) -> Records:
        """Return the records that meet a condition in SQL, and `also` those with these numbers."""
        condition += " OR record IN (FROM listed)" if also else ""
        with registered(self._engine, "listed", pa.table({"record": pa.array(also, pa.int64())})):
            table = self.query(f"FROM records WHERE {condition} ORDER BY record")
        return _records(table, like=self.outline)

    def query(self, sql: str, **values: Any) -> pa.Table:
        with self._errors():
            return self._engine.sql(sql, params=values).to_arrow_table()

    def numbers(
        self, condition: str, without: Iterable[pd.Series], most: int | None = None
    ) -> list[int]:
        """Return the numbers of the records that meet a condition and have none of these keys.

        `without` has the keys in blocks. If there are over `most`, they are a random sample.
        """
        schema = pa.schema({"key": pa.large_string()})
        batches = (pa.record_batch([pa.array(keys, pa.large_string())], schema) for keys in without)
        sample = "" if most is None else f"ORDER BY sampling_rank LIMIT {most}"
        with registered(self._engine, "known", pa.RecordBatchReader.from_batches(schema, batches)):
            found = self.query(
                f"SELECT record FROM records ANTI JOIN known ON key = {KEY} "
                f"WHERE {condition} {sample}"
            )
        return sorted(found["record"].to_pylist())

    def count_groups(self, condition: str) -> int:
        """Count the groups that have a record which meets a condition in SQL."""
        query = f"SELECT count(DISTINCT {GROUP}) AS count FROM records WHERE {condition}"
        return self.query(query)["count"][0].as_py()

    def split_keys(self) -> int:
        """Count the keys that seem to be one person under two spellings, such as 0042 and 42."""
        loose = f"lower(ltrim({KEY}, '0'))"
        known = [
            f"sum(present_{source}::INTEGER)" for source in range(self.outline.present.shape[1])
        ]
        # A source that has both spellings means two people.
        return self.query(f"""
            FROM (
                SELECT {loose} FROM records
                WHERE hash({loose}) IN (
                    SELECT hash({loose}) FROM records GROUP BY ALL HAVING count(*) > 1
                )
                GROUP BY ALL
                HAVING count(*) > 1 AND greatest(count({RESPONSE}), {", ".join(known)}) <= 1
            ) SELECT count(*) AS count
        """)["count"][0].as_py()

    def _append(self, records: Records) -> None:
        start = len(self)
        arrays = {name: _array(column) for name, column in _columns(records)}
        table = pa.table(arrays | {"record": start + np.arange(len(records))})
        write = "INSERT INTO records" if start else "CREATE TABLE records AS"
        with self._errors(), registered(self._engine, "incoming", table):
            self._engine.execute(
                f"{write} SELECT *, {sampling_rank(KEY)} AS sampling_rank FROM incoming"
            )
        self.census.add(records)
        if not start:
            self.outline = _records(table.schema.empty_table(), like=records)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except duckdb.OutOfMemoryException as error:
            raise OutOfMemoryError from error
        except duckdb.IOException as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            folder = self._spill_folder.parent
            raise PipelineError(f"The records cannot be written to {folder}: {cause}.") from error


def _columns(records: Records) -> Iterator[tuple[str, pd.Series]]:
    """Yield each column of each part, with its name in SQL."""
    for name, part in records.parts().items():
        for position, (_, cells) in enumerate(pd.DataFrame(part).items()):
            yield f"{name}_{position}", cells


def _records(table: pa.Table, like: Records) -> Records:
    """Undo `_columns`, with the names and types of `like`."""
    parts: dict[str, Any] = {}
    for name, part in like.parts().items():
        if isinstance(part, pd.DataFrame):
            columns = {
                column: _series(table[f"{name}_{position}"], cells)
                for position, (column, cells) in enumerate(part.items())
            }
            parts[name] = pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)
        elif isinstance(part, pd.Series):
            parts[name] = _series(table[f"{name}_0"], part)
        else:
            parts[name] = np.array(table[f"{name}_0"], dtype=part.dtype)
    return replace(like, **parts)


def _array(column: pd.Series) -> pa.Array:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return pa.array(column)
    codes = column.cat.codes.to_numpy(np.int32)
    return pa.array(codes, mask=codes < 0)


def _series(cells: pa.ChunkedArray, like: pd.Series) -> pd.Series:
    if isinstance(like.dtype, pd.CategoricalDtype):
        values = pd.Categorical.from_codes(cells.fill_null(-1).to_numpy(), dtype=like.dtype)
        return pd.Series(values, name=like.name)
    return cells.to_pandas().astype(like.dtype).rename(like.name)
