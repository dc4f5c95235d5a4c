"""Rank methods on the samples that all of them saw, and test their differences."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from ssi.study.design import CELL_COLUMNS


@dataclass(frozen=True)
class Ranking:
    """`errors` has a row for each sample and a column for each method."""

    errors: pd.DataFrame

    @classmethod
    def of(cls, scores: pd.DataFrame, metric: str) -> Self:
        samples = scores.set_index([*CELL_COLUMNS, "replication", "method"])[metric]
        return cls(samples.dropna().unstack("method").dropna())

    @property
    def means(self) -> pd.Series:
        """The methods' mean errors, the lowest first. Every cell has the same weight."""
        return self.errors.groupby(CELL_COLUMNS).mean().mean().sort_values(kind="stable")

    def best(self, among: Collection[str]) -> str | None:
        return next((method for method in self.means.index if method in among), None)

    def differ(self, first: str, second: str) -> bool:
        """Whether a paired t test, stratified by cell, is significant at 5%.

        It never is while some cell has only one replication.
        """
        cells = (self.errors[first] - self.errors[second]).groupby(CELL_COLUMNS)
        variances, freedom = cells.sem() ** 2, cells.size() - 1
        if variances.isna().any() or not variances.sum():
            return False
        satterthwaite = variances.sum() ** 2 / (variances**2 / freedom).sum()
        size = abs(cells.mean().sum()) / np.sqrt(variances.sum())
        return bool(size > stats.t.ppf(0.975, satterthwaite))
