"""How some records were sampled: which of them belong together, and how many each stands for."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Sampling:
    groups: np.ndarray  # a whole number for each record, which it shares with those of its group
    weights: np.ndarray

    @classmethod
    def of(cls, groups: Any, weights: pd.Series | None = None) -> Self:
        """Number the `groups`. Without `weights` each record counts once; a gap counts as 0."""
        given = np.ones(len(groups)) if weights is None else weights.to_numpy(float, na_value=0)
        return cls(pd.factorize(groups)[0], given)

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, rows: np.ndarray) -> Self:
        return type(self)(self.groups[rows], self.weights[rows])

    @property
    def effective_size(self) -> float:
        """How many records of equal weight would be as informative (Kish)."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def mean(self, values: Any) -> float:
        return float(np.average(np.asarray(values, dtype=float), weights=self.weights))

    def quantiles(self, values: np.ndarray, shares: list[float]) -> list[float]:
        if self.weights.min() == self.weights.max():
            return np.quantile(values, shares).tolist()
        return np.quantile(values, shares, method="inverted_cdf", weights=self.weights).tolist()
