"""The labelled rows that the default predictor learns from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssi.prediction.features import PredictorRows


@dataclass(frozen=True)
class LabelledRows:
    """The `response` (n,) is codes of `n_classes`, or numbers if that is 0.

    A row's weight is the number of records that it stands for.
    """

    rows: PredictorRows
    n_levels: np.ndarray
    response: np.ndarray
    n_classes: int
    weights: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray | slice) -> Self:
        response, weights = self.response[rows], self.weights[rows]
        return replace(self, rows=self.rows.take(rows), response=response, weights=weights)
