"""Fill a block of rows with an imputer that was fitted on a sample of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

from ssi.applicable_imputer import ApplicableImputer, method_of
from ssi.base import BaseImputer


@dataclass(frozen=True)
class Gappy:
    covariates: pd.DataFrame
    response: pd.Series | None
    key: pd.Series | None  # which rows are one person's

    def completed(
        self, imputer: BaseImputer | ApplicableImputer, dtypes: pd.Series
    ) -> pd.DataFrame:
        """No row depends on another. All blocks get the `dtypes` of the filled sample."""
        filled = imputer.complete(self.covariates, self.response)
        for name, dtype in dtypes[filled.dtypes != dtypes].items():
            filled[name] = (filled[name].round() if dtype.kind == "i" else filled[name]).astype(
                dtype
            )
        return filled

    def take(self, rows: Any) -> Self:
        parts = (self.covariates, self.response, self.key)
        return type(self)(*(None if part is None else part[rows] for part in parts))


@dataclass(frozen=True)
class Traits:
    """By key, the columns that are the same in all of a person's rows, wherever those lie."""

    table: pd.DataFrame | None

    @classmethod
    def of(
        cls,
        imputer: BaseImputer | ApplicableImputer,
        dtypes: pd.Series,
        blocks: Callable[[], Iterable[Gappy]],
    ) -> Self:
        """What no row of a person has is imputed once, in their first."""
        if not (names := method_of(imputer).traits_):
            return cls(None)
        observed = (block.covariates[names].groupby(block.key).first() for block in blocks())
        table = pd.concat(observed).groupby(level=0).first()
        for block in blocks():
            assert block.key is not None
            lacking = table.index[table.isna().any(axis=1)]
            firsts = block.take((lacking.get_indexer(block.key) >= 0) & ~block.key.duplicated())
            if len(firsts.covariates):
                filled = cls(table).given(firsts).completed(imputer, dtypes)
                table = table.fillna(filled[names].set_axis(pd.Index(firsts.key)))
        return cls(table)

    def given(self, block: Gappy) -> Gappy:
        if self.table is None:
            return block
        own = self.table.reindex(block.key).set_axis(block.covariates.index)
        return replace(block, covariates=block.covariates.fillna(own))
