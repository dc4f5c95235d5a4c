"""What each form of predictor is given to fit, and what it gives back."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ssi.data.schema import Schema
from ssi.prediction.contributions import Background
from ssi.prediction.protocol import FittedModel
from ssi.prediction.scorecard.card import Card
from ssi.relations import NotApplicableWarning


@dataclass(frozen=True)
class Training:
    """`X` and `y` as an imputer sees them, and the same as `values` (n, p) and `response` (n,).

    `copies` (n,) is how many rows each stands for, and 0 for a copy. A number has 0 `n_classes`.
    `weights` (n,) is the positive sample weight of a row and of each of its copies.
    `groups` (n,) numbers the rows that belong together. The last three fields are the estimator's
    parameters.
    """

    X: pd.DataFrame
    y: pd.Series
    schema: Schema
    values: np.ndarray
    response: np.ndarray
    n_classes: int
    copies: np.ndarray
    weights: np.ndarray
    groups: np.ndarray
    imputer: Any
    seed: Any
    n_jobs: int | None

    @property
    def total_weights(self) -> np.ndarray:
        """The weight (n,) of each row together with its copies, and 0 for a copy."""
        return self.copies * self.weights


@dataclass(frozen=True)
class FittedForm:
    """`predicted` (m, k) is for the `scored` rows (m,), by models that had not seen them."""

    imputer: Any
    model: FittedModel | Card
    background: Background | None
    scored: np.ndarray
    predicted: np.ndarray


def completed(fill: Any, X: pd.DataFrame, *response: pd.Series) -> pd.DataFrame:
    """Call an imputer's `transform` or `fit_transform`, for a model to read the result."""
    # No person reads these rows, so a skipped question may get a value in silence.
    with warnings.catch_warnings(action="ignore", category=NotApplicableWarning):
        filled = fill(X, *response)
    if isinstance(filled, pd.DataFrame):
        return filled
    # An imputer from elsewhere may return a bare array.
    return pd.DataFrame(filled, columns=X.columns if filled.shape[1] == X.shape[1] else None)
