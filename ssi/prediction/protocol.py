"""What the fitted model of every form of predictor can do."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from ssi.data.schema import Schema
from ssi.prediction.features import PredictorRows


@dataclass(frozen=True)
class LeavingRows:
    """The fitted `rows` to forget. `tighten` takes their values out of a schema's ranges."""

    rows: PredictorRows
    tighten: Callable[[Schema], Schema]


class FittedModel(Protocol):
    """A `stored` dataclass. If it has a `schema`, the filled rows are encoded with that one."""

    def scores(self, rows: PredictorRows) -> np.ndarray:
        """Return (n, k): the response, the log odds of the second class of two, or one a class."""

    def contributions(
        self, rows: PredictorRows, typical: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Split `scores @ direction`, less its mean over the `typical` rows, among the columns.

        Return the contributions (n, p) of the filled values, and those of the cells as observed.
        """

    def forget(self, leaving: LeavingRows) -> Self:
        """Return a copy that holds no value of the leaving rows."""
