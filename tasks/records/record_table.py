"""All of a day's records, in a DuckDB of their own that spills to disk. They leave it in parts."""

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
_PARTS = (
    *("keys", "covariates", "response", "target", "present", "origins"),
    *("decided", "groups", "monitors", "ids", "rows_behind"),
)
KEY, RESPONSE = "keys_0", "response_0"


class RecordTable:
    """`records` has the columns record, lot and held_out, and one for each of `Records`' own.

    They are named after their part and place, as in covariates_3. A category is held as its codes.
    """

    def __init__(self, blocks: Iterable[Records], folder: Path) -> None:
        self._scratch = folder / f"scratch-{uuid4().hex}"
        settings = {"memory_limit": _MEMORY, "temp_directory": str(self._scratch)}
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
        shutil.rmtree(self._scratch, ignore_errors=True)

    def blocks(self) -> Iterator[Records]:
        for start in range(0, len(self), self.block_rows):
            yield self.where(f"record >= {start} AND record < {start + self.block_rows}")

    def keys(self) -> Iterator[pd.Series]:
        for start in range(0, len(self), size := block_rows(1)):
            span = f"record >= {start} AND record < {start + size}"
            found = self.query(f"SELECT {KEY} FROM records WHERE {span}")
            yield _series(found[KEY], self.outline.keys)

    @property
    def block_rows(self) -> int:
        return block_rows(self.outline.covariates.shape[1] + self.outline.origins.shape[1])

    def where(self, condition: str, also: Sequence[int] = ()) -> Records:
        """The records that meet a condition in SQL, and `also` those with these numbers."""
        condition += " OR record IN (FROM listed)" if also else ""
        with registered(self._engine, "listed", pa.table({"record": pa.array(also, pa.int64())})):
            return self._records(self.query(f"FROM records WHERE {condition} ORDER BY record"))

    def query(self, sql: str, **values: Any) -> pa.Table:
        with self._errors():
            return self._engine.sql(sql, params=values).to_arrow_table()

    def split_keys(self) -> int:
        """How many keys seem to be one person under two spellings, such as 0042 and 42."""
        loose = f"lower(ltrim({KEY}, '0'))"
        known = [f"sum(present_{at}::INTEGER)" for at in range(self.outline.present.shape[1])]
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
        start, columns = len(self), dict(_columns(records))
        arrays = {name: _array(column) for name, column in columns.items()}
        arrays |= {"record": start + np.arange(len(records)), "held_out": records.held_out}
        how = "INSERT INTO records" if start else "CREATE TABLE records AS"
        with self._errors(), registered(self._engine, "incoming", table := pa.table(arrays)):
            self._engine.execute(f"{how} SELECT *, {sampling_rank(KEY)} AS lot FROM incoming")
        self.census.add(records)
        if not start:
            # No rows, but the types and what holds of the whole day.
            self.outline = records
            self.outline = self._records(table.schema.empty_table())

    def _records(self, table: pa.Table) -> Records:
        parts: dict[str, Any] = {"held_out": np.array(table["held_out"], dtype=bool)}
        for part in _PARTS:
            like = getattr(self.outline, part)
            if isinstance(like, pd.Series):
                parts[part] = _series(table[f"{part}_0"], like)
            elif like is not None:
                own = enumerate(like.items())
                columns = {name: _series(table[f"{part}_{at}"], it) for at, (name, it) in own}
                parts[part] = pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)
        return replace(self.outline, **parts)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except duckdb.OutOfMemoryException as error:
            raise OutOfMemoryError from error
        except duckdb.IOException as error:
            cause = str(error).partition("\n")[0].rstrip(".")
            folder = self._scratch.parent
            raise PipelineError(f"The records cannot be set down in {folder}: {cause}.") from error


def _columns(records: Records) -> Iterator[tuple[str, pd.Series]]:
    for part in _PARTS:
        own = getattr(records, part)
        if isinstance(own, pd.Series):
            yield f"{part}_0", own
        elif own is not None:
            yield from ((f"{part}_{at}", cells) for at, (_, cells) in enumerate(own.items()))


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
