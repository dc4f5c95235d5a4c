"""Fill a block of rows with an imputer that was fitted on a sample of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ssi.applicability.imputer import ApplicableImputer
from ssi.base import BaseImputer


@dataclass(frozen=True)
class Gappy:
    covariates: pd.DataFrame
    response: pd.Series | None
    key: pd.Series | None  # which rows are one person's

    def completed(
        self, imputer: BaseImputer | ApplicableImputer, traits: np.ndarray | None, dtypes: pd.Series
    ) -> pd.DataFrame:
        """No row depends on another. All blocks get the `dtypes` of the filled sample."""
        filled = imputer.complete(self.covariates, self.response, traits)
        for name, dtype in dtypes[filled.dtypes != dtypes].items():
            cells = filled[name].round() if dtype.kind == "i" else filled[name]
            filled[name] = cells.astype(dtype)
        return filled


@dataclass(frozen=True)
class Traits:
    """By key, the columns that are the same in all of a person's rows, wherever those lie."""

    table: pd.DataFrame | None = None

    @classmethod
    def of(cls, imputer: BaseImputer, blocks: Callable[[], Iterable[Gappy]]) -> Self:
        """What no row of a person shows or determines is imputed once, in their first."""
        traits = cls()
        if not imputer.relations_.traits:
            return traits
        # One trait may be known from one row, and then determine another in a second.
        for _ in range(2):
            found = (
                pd.DataFrame(imputer.known_traits(block.covariates, traits.of_rows(block)))
                .groupby(np.asarray(block.key))
                .first()
                for block in blocks()
            )
            traits = cls(table := pd.concat(found).groupby(level=0).first())
        for block in blocks():
            keys, own = pd.Index(block.key), cls(table).of_rows(block)
            assert own is not None
            if (firsts := np.isnan(own).any(axis=1) & keys.notna() & ~keys.duplicated()).any():
                response = None if block.response is None else block.response[firsts]
                filled = imputer.complete(block.covariates[firsts], response, own[firsts])
                table = table.fillna(pd.DataFrame(imputer.known_traits(filled), keys[firsts]))
        return cls(table)

    def of_rows(self, block: Gappy) -> np.ndarray | None:
        return None if self.table is None else self.table.reindex(block.key).to_numpy()
