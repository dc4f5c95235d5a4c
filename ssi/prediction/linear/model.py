"""Least squares and logistic regression on a completed table."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import pinvh
from sklearn.utils import gen_batches

from ssi.boosting.losses import probabilities
from ssi.data.schema import Schema
from ssi.prediction.features import PredictorRows
from ssi.prediction.protocol import LeavingRows
from ssi.prediction.terms import Terms
from ssi.storage import stored

_BATCH_ROWS = 10_000
_COLLINEAR = 1e-11  # of the largest eigenvalue of the terms' cross products
_ABSENT_CLASS_SCORE = -20.0


@stored("prediction-linear")
@dataclass(frozen=True)
class LinearModel:
    """`slopes` (t, k) and `offsets` (k,) on standardised terms; k is 1, or the classes."""

    schema: Schema
    terms: Terms
    slopes: np.ndarray
    offsets: np.ndarray

    def predict(self, filled: Any) -> np.ndarray:
        """Return the response (n, 1), or the classes' probabilities (n, k)."""
        values = self.schema.encode(filled)
        scores = self.scores(PredictorRows(values, values))
        return scores if len(self.offsets) == 1 else probabilities(scores)

    def scores(self, rows: PredictorRows) -> np.ndarray:
        scores = self.terms.standardised(rows.filled) @ self.slopes + self.offsets
        return np.diff(scores) if len(self.offsets) == 2 else scores

    def contributions(
        self, rows: PredictorRows, typical: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Only filled values contribute, as this model never sees a gap."""
        slopes = (np.diff(self.slopes) if len(self.offsets) == 2 else self.slopes) @ direction
        terms = self.terms.standardised(rows.filled) - self.terms.standardised(typical).mean(axis=0)
        return self.terms.by_column(terms * slopes, typical.shape[1]), np.zeros(rows.filled.shape)

    def forget(self, leaving: LeavingRows) -> Self:
        return replace(self, schema=leaving.tighten(self.schema))

    def coefficients(self) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the named slopes (t, k) and the intercepts (k,), in the user's units."""
        slopes = self.slopes * self.terms.inverse_scale[:, None]
        columns = [self.schema.columns[j] for j in self.terms.column]
        names = [
            column.name if column.levels is None else f"{column.name}={column.levels[level]}"
            for column, level in zip(columns, self.terms.level, strict=True)
        ]
        index = pd.Index(names, tupleize_cols=False)
        return pd.DataFrame(slopes, index=index), self.offsets - self.terms.centre @ slopes


def fit_linear(
    filled: Any,
    categorical: Any,
    response: np.ndarray,
    n_classes: int,
    weights: np.ndarray | None = None,
) -> LinearModel:
    """Fit to the rows that have a response. A category's first level is its reference."""
    schema = Schema.infer(filled, categorical)
    values, labelled = schema.encode(filled), ~np.isnan(response)
    weights = np.ones(len(response)) if weights is None else weights
    if not labelled.all():
        values, response, weights = values[labelled], response[labelled], weights[labelled]
    terms = Terms.learn(values, [np.arange(1, n) if n else None for n in schema.n_levels], weights)
    if n_classes:
        fitted = fit_logistic(
            terms.standardised(values), response.astype(np.intp), n_classes, weights
        )
    else:
        fitted = _least_squares(terms, values, response, weights)
    return LinearModel(schema, terms, *fitted)


def _least_squares(
    terms: Terms, values: np.ndarray, response: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The solution of least norm, so that collinear terms share their effect."""
    size, mean = len(terms.column), np.average(response, weights=weights)
    products, moments = np.zeros((size, size)), np.zeros(size)
    for rows in gen_batches(len(values), _BATCH_ROWS):
        roots, design = np.sqrt(weights[rows]), terms.standardised(values[rows])
        design *= roots[:, None]
        products += design.T @ design
        moments += design.T @ (roots * (response[rows] - mean))
    return (pinvh(products, rtol=_COLLINEAR) @ moments)[:, None], np.array([mean])


def fit_logistic(
    design: np.ndarray, classes: np.ndarray, n_classes: int, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return slopes and offsets. A unit ridge penalty keeps them finite for separable classes."""
    from sklearn.linear_model import LogisticRegression  # Scoring does without it.

    slopes = np.zeros((design.shape[1], n_classes))
    offsets = np.full(n_classes, _ABSENT_CLASS_SCORE)
    present = np.unique(classes)
    if len(present) == 1 or not design.any():
        offsets[present] = np.log(np.bincount(classes, weights)[present] / len(classes))
        return slopes, offsets
    fitted = LogisticRegression(max_iter=1000, tol=1e-6).fit(design, classes, weights)
    offsets[present] = 0
    # Of two classes, scikit-learn scores only the second.
    scored = present[-len(fitted.coef_) :]
    slopes[:, scored], offsets[scored] = fitted.coef_.T, fitted.intercept_
    return slopes, offsets
