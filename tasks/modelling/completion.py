"""Fill a table a block at a time, with an imputer that was fitted on it or on a sample of it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from ssi.applicability.imputer import ApplicableImputer, inner_imputer
from ssi.base import BaseImputer

B = TypeVar("B")


@dataclass(frozen=True)
class ImputerInput:
    covariates: pd.DataFrame
    response: pd.Series | None
    key: pd.Series | None  # which rows belong to one person


@dataclass(frozen=True)
class FillJob:
    """One block to fill. It depends on no other block, so it can run anywhere."""

    given: ImputerInput
    dtypes: pd.Series  # of the filled sample, which every block gets
    traits: np.ndarray | None = None  # of each row's person
    fitted: pd.DataFrame | None = None  # these rows of the fitted table, if that is the whole table

    def filled(self, imputer: BaseImputer | ApplicableImputer) -> pd.DataFrame:
        """Return the block's covariates with their gaps filled."""
        if self.fitted is not None:
            return self.fitted[self.dtypes.index]
        filled = imputer.complete(self.given.covariates, self.given.response, self.traits)
        for name, dtype in self.dtypes[filled.dtypes != self.dtypes].items():
            cells = filled[name].round() if dtype.kind == "i" else filled[name]
            filled[name] = cells.astype(dtype)
        return filled


def fill_jobs(
    blocks: Callable[[], Iterable[B]],
    input_of: Callable[[B], ImputerInput],
    imputer: BaseImputer | ApplicableImputer,
    fitted: pd.DataFrame,
    *,
    rows: int,
) -> Iterator[tuple[B, FillJob]]:
    """Yield each block of a table with the job that fills it. `blocks` may be called repeatedly.

    `fitted` has the rows that `imputer` was fitted on, filled. If those are all of the table's
    `rows`, each block is a slice of them.
    """
    inner, is_sample, start = inner_imputer(imputer), len(fitted) < rows, 0
    traits = _traits(inner, lambda: map(input_of, blocks())) if is_sample else None
    for block in blocks():
        given = input_of(block)
        index, dtypes = given.covariates.index, fitted.dtypes[given.covariates.columns]
        sliced = None if is_sample else fitted.iloc[start : start + len(index)].set_axis(index)
        start += len(index)
        yield block, FillJob(given, dtypes, _traits_of_rows(traits, given), sliced)


def _traits(
    imputer: BaseImputer, blocks: Callable[[], Iterable[ImputerInput]]
) -> pd.DataFrame | None:
    """Return by key the columns that are the same in all of a person's rows, in whichever block.

    A trait that none of a person's rows shows or determines is imputed once, in their first row.
    """
    if not imputer.relations_.traits:
        return None
    traits = None
    # Two passes, because a trait that one row shows may determine another trait in a second row.
    for _ in range(2):
        known = [
            pd.DataFrame(imputer.known_traits(block.covariates, _traits_of_rows(traits, block)))
            .groupby(np.asarray(block.key))
            .first()
            for block in blocks()
        ]
        traits = pd.concat(known).groupby(level=0).first()
    assert traits is not None
    for block in blocks():
        keys, of_rows = pd.Index(block.key), traits.reindex(block.key).to_numpy()
        if (firsts := np.isnan(of_rows).any(axis=1) & keys.notna() & ~keys.duplicated()).any():
            response = None if block.response is None else block.response[firsts]
            filled = imputer.complete(block.covariates[firsts], response, of_rows[firsts])
            traits = traits.fillna(pd.DataFrame(imputer.known_traits(filled), keys[firsts]))
    return traits


def _traits_of_rows(traits: pd.DataFrame | None, block: ImputerInput) -> np.ndarray | None:
    return None if traits is None else traits.reindex(block.key).to_numpy()
