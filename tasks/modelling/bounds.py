"""Give the cells that were delivered as bounds, such as <5, a value within their bound.

Imputers and predictors see the nearest number, as they will in a row to score. The day's table, its
draws and its coefficients get an estimate or a draw instead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa

from ssi.adaptive.censored import CensoredColumns
from ssi.cells import bounds
from ssi.data import outputs
from tasks.config import Column, Config
from tasks.modelling.records import Records


@dataclass(frozen=True)
class WithinBounds:
    censored: CensoredColumns | None
    columns: dict[str, Column]

    @classmethod
    def fit(cls, config: Config, records: Records, *, with_response: bool) -> Self:
        if records.bounds is None:
            return cls(None, {})
        table = _with_response(records) if with_response else records.covariates
        return cls(CensoredColumns.fit(table, records.bounds), config.covariates)

    def impute(
        self, records: Records, table: pd.DataFrame, rng: np.random.Generator | None = None
    ) -> pd.DataFrame:
        """Return `table`, a copy of the covariates, with an estimate or a draw for each bound."""
        if self.censored is None or records.bounds is None:
            return table
        table = table.copy(deep=False)
        for name, cells in self.censored.impute(
            _with_response(records), records.bounds, rng
        ).items():
            allowed = cells.clip(self.columns[name].min, self.columns[name].max)
            table[name] = table[name].mask(records.bounds[name] != 0, allowed)
        return table


def exact_cells(records: Records) -> pd.DataFrame:
    """Return the covariates with a gap for each bound."""
    sides = pd.DataFrame() if records.bounds is None else records.bounds
    return records.covariates.assign(
        **{name: records.covariates[name].mask(sides[name] != 0) for name in sides}
    )


def bounds_as_text(records: Records) -> dict[str, pd.Series]:
    """Return the bounds of each covariate that has any, as they were written."""
    texts = {}
    for name, sides in () if records.bounds is None else records.bounds.items():
        cells = records.covariates[name]
        values, is_whole = cells.to_numpy(float, na_value=np.nan), cells.dtype.kind == "i"
        written = bounds.written(values, sides.to_numpy(), is_whole=is_whole)
        texts[name] = pd.Series(written, cells.index, "str")
    return texts


def observed_column(table: pd.DataFrame, name: str) -> pd.Series:
    """Return a column of a day's table as the models saw it, before it was imputed."""
    cells = table[name].mask(table[outputs.flag_of(name)])
    if outputs.bound_of(name) not in table:
        return cells
    texts = pa.array(table[outputs.bound_of(name)], pa.string())
    sides = bounds.sides_of(texts)
    numbers = bounds.without_signs(texts, sides).cast("float64").to_numpy(zero_copy_only=False)
    nearest = bounds.just_within(numbers, sides, is_whole=cells.dtype.kind == "i")
    return cells.mask(sides != 0, pd.Series(nearest, cells.index).astype(cells.dtype))


def _with_response(records: Records) -> pd.DataFrame:
    return pd.concat([records.covariates, records.target], axis=1)
