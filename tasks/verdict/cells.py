"""One column's values, today or on the baseline day, and what each file has changed in them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

# A week and a day, so that the same weekday is among them.
RECENT_DAYS = 8


@dataclass(frozen=True)
class ColumnValues:
    """Values, and the delivery that gave each, indexed by key."""

    values: pd.Series
    files: pd.Series  # each `Delivery.label` as a category, oldest first; a gap if there is no row
    groups: pd.Series | None = None  # Records that share one are not independent.
    # Gives the day on which each cell came, as a number. By default, the files' order stands in.
    arrivals: Callable[[], pd.Series] | None = None

    @property
    def is_category(self) -> bool:
        return isinstance(self.values.dtype, pd.CategoricalDtype)

    @cached_property
    def plain(self) -> pd.Series:
        return self.values.astype("str" if self.is_category else "float64")

    @cached_property
    def filled(self) -> Self:
        """1 for a value and 0 for a blank, in the records that the source has a row for."""
        is_filled = self.values.notna()
        return replace(self, values=is_filled.astype(float).where(is_filled | self.files.notna()))

    def independent(self, cells: pd.Series) -> pd.Series:
        """Return one of these values for each group, without gaps."""
        cells = cells.dropna()
        if self.groups is None:
            return cells
        groups = self.groups.reindex(cells.index)
        return cells[groups.isna() | ~groups.duplicated()]

    def arrived(self) -> pd.Series:
        """Return a number for each cell that is larger the later it came."""
        return self.arrivals() if self.arrivals else self.files.cat.codes

    def recent_spans(self) -> Iterator[tuple[pd.Series, pd.Series]]:
        """For each span of recent days, yield the values that came then, and all the others."""
        values = self.plain.dropna()
        arrived = self.arrived()[values.index]
        days = np.unique(arrived.dropna())[::-1][:RECENT_DAYS]
        for position, last in enumerate(days):
            for first in days[position:]:
                within = arrived.between(first, last)
                yield values[within], values[~within]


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
    for label, of_file in rows.groupby("file", observed=True):
        had = of_file["before"].notna()
        yield DeliveredValues(
            file_of(label), of_file["now"][~had], of_file["now"][had], of_file["before"][had]
        )


def file_of(label: object) -> str:
    """Return the file's name in a `Delivery.label`."""
    return str(label).split(" ", 1)[-1]
