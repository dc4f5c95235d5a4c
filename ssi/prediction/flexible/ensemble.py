"""The default predictor once it is fitted: a sum of smooth models and boosted trees."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssi.boosting import Booster
from ssi.prediction.features import PredictorRows
from ssi.prediction.flexible.landmarks import without_landmarks
from ssi.prediction.flexible.smooth import SmoothModel
from ssi.prediction.protocol import LeavingRows
from ssi.storage import stored


@stored("prediction-ensemble")
@dataclass(frozen=True)
class Ensemble:
    """Each part already carries its share of the blend. `n_classes` is 0 for a number.

    The `smooths` read the filled rows, and the `boosters` the observed ones.
    """

    smooths: list[SmoothModel]
    boosters: list[Booster]
    n_classes: int

    def scores(self, rows: PredictorRows) -> np.ndarray:
        scores = np.zeros((len(rows), self.n_classes if self.n_classes > 2 else 1))
        for smooth in self.smooths:
            scores += smooth.scores(rows)
        for booster in self.boosters:
            scores += booster.scores(rows.observed)
        return scores

    def contributions(
        self, rows: PredictorRows, typical: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        filled, observed = np.zeros((2, *rows.observed.shape))
        for turn, smooth in enumerate(self.smooths):
            # The folds' models are alike, so they can share out the typical rows.
            parts = smooth.effects(rows, typical[turn :: len(self.smooths)], direction)
            filled += parts[0]
            observed += parts[1]
        for booster in self.boosters:
            observed += booster.effects(rows.observed, typical, direction)
        return filled, observed

    def forget(self, leaving: LeavingRows) -> Self:
        """Only the kernels' landmarks are single rows."""
        smooths = [
            replace(part, smooth=without_landmarks(part.smooth, part.features, leaving.rows))
            for part in self.smooths
        ]
        return replace(self, smooths=smooths)
