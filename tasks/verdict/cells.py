"""One column's values, today or on the baseline day, with the delivery behind each cell."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

_FEWEST_RECENT = 30


@dataclass(frozen=True)
class ColumnValues:
    """Values and their files, indexed by key. A record that the source lacks has no file."""

    values: pd.Series
    files: pd.Series  # a category, with the oldest delivery first

    @property
    def is_category(self) -> bool:
        return isinstance(self.values.dtype, pd.CategoricalDtype)

    @cached_property
    def plain(self) -> pd.Series:
        return self.values.astype("str" if self.is_category else "float64")

    def recent(self, count: int) -> pd.Series:
        """Return the cells, gaps included, of the last deliveries that hold `count` values."""
        order = self.files.cat.codes.to_numpy()
        held = np.bincount(order[self.values.notna() & (order >= 0)], minlength=1)
        enough = np.flatnonzero(held[::-1].cumsum()[::-1] >= max(count, _FEWEST_RECENT))
        return self.plain[order >= enough.max(initial=0)]


@dataclass(frozen=True)
class DeliveredValues:
    """What one file gave a column since the baseline day."""

    file: str
    added: pd.Series  # for records that had no value, gaps included
    updated: pd.Series  # for records that had one
    replaced: pd.Series  # what those had


def deliveries_since(then: ColumnValues, now: ColumnValues) -> Iterator[DeliveredValues]:
    before = then.plain.reindex(now.values.index)
    was_known = then.files.reindex(now.values.index).notna() | before.notna()
    is_same = was_known & ((now.plain == before) | (now.plain.isna() & before.isna()))
    changed_files = now.files[~is_same].dropna().unique()
    rows = pd.DataFrame({"now": now.plain, "before": before, "file": now.files})
    rows = rows[rows["file"].isin(changed_files) & ~(is_same & before.isna())]
    for file, of_file in rows.groupby("file", observed=True):
        had = of_file["before"].notna()
        yield DeliveredValues(
            str(file), of_file["now"][~had], of_file["now"][had], of_file["before"][had]
        )
