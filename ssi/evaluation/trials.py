"""One set of hidden blocks, on which any imputer can be scored."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from sklearn.base import clone

from ssi.base import BaseImputer
from ssi.evaluation.masks import hide_blocks
from ssi.evaluation.metrics import ImputationError, imputation_error
from ssi.relations import NotApplicableWarning
from ssi.wild import WildCellWarning, wild_cells

MAX_ROWS = 50_000


@dataclass(frozen=True)
class Trial:
    truth: pd.DataFrame
    response: pd.Series | None
    hidden: pd.DataFrame

    def score(self, imputer: BaseImputer, with_response: bool = True) -> ImputationError:
        """The imputer is fitted anew, so it finds its rules without the hidden cells."""
        response = self.response if with_response else None
        with warnings.catch_warnings():
            # The real fit says these things of the real table.
            warnings.simplefilter("ignore", NotApplicableWarning)
            warnings.simplefilter("ignore", WildCellWarning)
            filled = clone(imputer).fit_transform(self.truth.mask(self.hidden), response)
        return imputation_error(_scorable(self.truth), filled, self.hidden)


def _scorable(truth: pd.DataFrame) -> pd.DataFrame:
    """A wild cell would swamp its column's variance, and make any imputer look perfect there."""
    truth = truth.reset_index(drop=True)
    for cells in wild_cells(truth):
        truth.loc[list(cells.rows), cells.column] = np.nan
    return truth


def hidden_block_trial(
    X: pd.DataFrame, y: pd.Series | None, purpose: Literal["choice", "report"], random_state: int
) -> Trial:
    """Each purpose draws its own blocks, so a reported error is not the one that was minimised."""
    generator = np.random.default_rng([random_state, ("choice", "report").index(purpose)])
    if len(X) > MAX_ROWS:
        rows = np.sort(generator.choice(len(X), MAX_ROWS, replace=False))
        X, y = X.iloc[rows], None if y is None else y.iloc[rows]
    hidden = hide_blocks(X, random_state=int(generator.integers(2**31)))
    return Trial(X, y, hidden & _scorable(X).notna().to_numpy())
