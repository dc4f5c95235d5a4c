"""A response and its predictions as plain arrays, in one form for numbers and categories."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ssi.data import outputs
from ssi.evaluation.metrics import prediction_losses
from tasks.config import Config
from tasks.modelling.records import Records


@dataclass(frozen=True)
class Outcome:
    classes: tuple[str, ...] = ()  # none for a number
    focus: str | None = None  # of two classes the positive one; of more, the commonest
    on_log_scale: bool = False
    accepting: str | None = None  # the decision that the best scores get

    @classmethod
    def of(cls, config: Config, records: Records) -> Self:
        if not config.response.is_category:
            return cls(on_log_scale=config.response.transform == "log", accepting=config.accepting)
        counts = records.target.value_counts(sort=False).loc[lambda counts: counts > 0]
        focus = counts.idxmax() if records.positive is None else records.positive
        return cls(tuple(map(str, counts.index)), str(focus), accepting=config.accepting)

    def modelled(self, predicted: pd.DataFrame) -> np.ndarray:
        """The probabilities (n, classes), or the prediction (n, 1) on the modelled scale."""
        if self.classes:
            names = [outputs.PROBABILITY_PREFIX + name for name in self.classes]
            # A class that a model never saw has no column.
            return predicted.reindex(columns=names, fill_value=0.0).to_numpy(float)
        values = predicted[[outputs.PREDICTION]].to_numpy(float)
        return np.log(values) if self.on_log_scale else values

    def scores(self, modelled: np.ndarray) -> np.ndarray:
        """One number for each record: its prediction, or its probability of the focus."""
        return modelled[:, self.classes.index(self.focus) if self.focus is not None else 0]

    def in_units(self, values: np.ndarray) -> np.ndarray:
        return np.exp(values) if self.on_log_scale else values

    def indicators(self, target: pd.Series) -> np.ndarray:
        """(n, classes): which class each record has."""
        codes = pd.Index(self.classes).get_indexer(target.astype(str))
        return codes[:, None] == np.arange(len(self.classes))

    def losses(self, target: pd.Series, modelled: np.ndarray) -> np.ndarray:
        if self.classes:
            return prediction_losses(target, pd.DataFrame(modelled, columns=list(self.classes)))
        return prediction_losses(target, modelled[:, 0])
