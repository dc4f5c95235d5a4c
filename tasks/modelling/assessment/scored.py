"""Labelled records beside the predictions of a model that has not seen their responses."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ssi.serving import Model
from tasks.modelling.records import Records
from tasks.modelling.sampling import Sampling


@dataclass(frozen=True)
class Scored:
    response: pd.Series
    target: pd.Series
    predicted: pd.DataFrame  # as `Model.scores` gives it
    sampling: Sampling

    @classmethod
    def of(cls, records: Records, model: Model) -> Self:
        predicted = model.scores(as_read(records, model).covariates)
        return cls(records.response, records.target, predicted, records.sampling)

    def __len__(self) -> int:
        return len(self.sampling)

    @property
    def groups(self) -> np.ndarray:
        return self.sampling.groups

    def take(self, rows: np.ndarray) -> "Scored":
        return Scored(
            self.response[rows], self.target[rows], self.predicted[rows], self.sampling[rows]
        )

    def table(self, given: pd.DataFrame) -> pd.DataFrame:
        """Return `given` with the predictions after its first two columns, the key and response."""
        # A column of the user's may be called `high` or `limit`, and then keeps that name.
        predicted = self.predicted.drop(columns=given.columns, errors="ignore")
        parts = [given.iloc[:, :2], predicted, given.iloc[:, 2:]]
        return pd.concat(parts, axis=1).reset_index(drop=True)


def as_read(records: Records, model: Model) -> Records:
    """The records as the model reads them: a rejected cell, such as a wild one, is a gap."""
    known = records.covariates.filter(model.levels)
    return replace(records, covariates=model.read(known).covariates)


def sampled(flags: np.ndarray, most: int, seed: int) -> np.ndarray:
    """The flags, with all but a random `most` of the true ones cleared."""
    rows = np.flatnonzero(flags)
    kept = np.zeros(len(flags), dtype=bool)
    kept[np.random.default_rng(seed).permutation(rows)[:most]] = True
    return kept
