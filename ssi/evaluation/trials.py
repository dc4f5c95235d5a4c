"""One set of hidden blocks, on which any imputer can be scored."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from sklearn.base import clone

from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.base import BaseImputer
from ssi.data.wild import WildCellWarning, wild_cells
from ssi.evaluation.masks import hide_blocks
from ssi.evaluation.metrics import ImputationError, imputation_error
from ssi.relations import NotApplicableWarning

MAX_ROWS = 50_000


@dataclass(frozen=True)
class Trial:
    truth: pd.DataFrame
    response: pd.Series | None
    hidden: pd.DataFrame
    weights: np.ndarray | None = None  # of the rows, in the errors

    def score(self, imputer: BaseImputer, with_response: bool = True) -> ImputationError:
        """Fit a clone of `imputer` without the hidden cells, and return its error on them."""
        with _quietly():
            filled = clone(imputer).fit_transform(
                self._given, self.response if with_response else None
            )
        return imputation_error(self._scorable, filled, self.hidden, self.weights)

    def scores(self, imputer: BaseImputer) -> tuple[ImputationError, ImputationError]:
        """Return the errors with the response and without it, which is how new rows are filled."""
        # A fitted row is its own nearest neighbour, and would bring its response along.
        blind = self.score(imputer, with_response=False)
        return self.score(imputer) if getattr(imputer, "use_response", True) else blind, blind

    def cross_validated(
        self, fitted: AdaptiveSSIImputer
    ) -> tuple[ImputationError, ImputationError]:
        """As `scores`, but without another fit.

        The trial's rows are those that `fitted` learned from, in their table's order.
        """
        with _quietly():
            tables = [fitted._fill_held_out(self._given, self.hidden, has) for has in (True, False)]
        first, second = (
            imputation_error(self._scorable, filled, self.hidden, self.weights) for filled in tables
        )
        return first, second

    @cached_property
    def _given(self) -> pd.DataFrame:
        return self.truth.mask(self.hidden)

    @cached_property
    def _scorable(self) -> pd.DataFrame:
        return _scorable(self.truth)


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence the warnings that the fit to the real table gives anyway."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotApplicableWarning)
        warnings.simplefilter("ignore", WildCellWarning)
        yield


def _scorable(truth: pd.DataFrame) -> pd.DataFrame:
    """Blank the wild cells, which would inflate a variance and make any imputer look perfect."""
    truth = truth.reset_index(drop=True)
    for cells in wild_cells(truth):
        truth.loc[list(cells.rows), cells.column] = np.nan
    return truth


def hidden_block_trial(
    X: pd.DataFrame, y: pd.Series | None, purpose: Literal["choice", "report"], random_state: int
) -> Trial:
    """Hide blocks of `X`, or of a sample of its rows.

    Each `purpose` draws its own blocks, so that a reported error is not the one that was minimised.
    """
    generator = np.random.default_rng([random_state, ("choice", "report").index(purpose)])
    if len(X) > MAX_ROWS:
        rows = np.sort(generator.choice(len(X), MAX_ROWS, replace=False))
        X, y = X.iloc[rows], None if y is None else y.iloc[rows]
    hidden = hide_blocks(X, random_state=int(generator.integers(2**31)))
    return Trial(X, y, hidden & _scorable(X).notna().to_numpy())
