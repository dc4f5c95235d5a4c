"""The day that a new one is compared with, as the checks see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from ssi.data import outputs
from ssi.serving import Model
from tasks.common.blocks import block_rows
from tasks.modelling.bounds import observed_column
from tasks.tables.parsing.selection import is_among


@dataclass(frozen=True)
class BaselineDay:
    """Its tables are indexed by key."""

    day: date
    table: pd.DataFrame  # as it was published
    origins: pd.DataFrame  # as in `Records`; with no columns for a day of ledger format 1
    rows_behind: pd.DataFrame  # likewise
    deliveries: frozenset[tuple[date | None, str]]  # the day and the mark of each that it used
    has_response: bool  # the same as today's
    model: Model | None  # fitted without its held-out rows; None if it cannot be compared
    redefined: tuple[str, ...] = ()  # the columns and settings that ssi.yaml has changed since
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    tables_before: Mapping[date, Path] = field(default_factory=dict)  # of the last few days
    is_later: bool = False
    in_random_sample: np.ndarray | None = None  # as in `Records`

    def observed(self, name: str) -> pd.Series:
        has_flag = outputs.flag_of(name) in self.table
        return observed_column(self.table, name) if has_flag else self.table[name]

    def files(self, source: str) -> pd.Series:
        """Return the delivery behind each record. With no origins, each counts as delivered."""
        return self.origins.get(source, pd.Series("", self.table.index, "category"))

    @cached_property
    def keys_known_since(self) -> pd.Series:
        return self.known_since(None)

    def known_since(self, name: str | None) -> pd.Series:
        """Return the first recent day that had each record's value, or its key, as a number."""
        since = pd.Series(float(self.day.toordinal()), self.table.index)
        keys = self.table.index.to_series()
        for day, path in sorted(self.tables_before.items(), reverse=True):
            with path.open("rb") as file:
                table = pq.ParquetFile(file)
                key, *names = table.schema_arrow.names
                wanted = [one for one in names if name and one in (name, outputs.flag_of(name))]
                for batch in table.iter_batches(block_rows(3), columns=[key, *wanted]):
                    rows = batch.to_pandas()
                    if name in rows:
                        rows = rows[rows[name].notna() & ~_flags(rows, str(name))]
                    since[is_among(keys, rows[key])] = day.toordinal()
        return since


def _flags(rows: pd.DataFrame, name: str) -> pd.Series:
    return rows.get(outputs.flag_of(name), pd.Series(False, rows.index))
