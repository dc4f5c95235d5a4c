"""Predict a number from rows with gaps."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from ssi.data.columns import FittedColumn
from ssi.data.wild import is_wild
from ssi.numerics.progress import tracked
from ssi.prediction.base import BasePredictor
from ssi.prediction.features import PredictorRows
from ssi.prediction.intervals import Calibration
from ssi.prediction.training import FittedForm, Training
from ssi.storage import stored


@stored("ssi-regressor")
class SSIRegressor(RegressorMixin, BasePredictor):
    """Predict a number from rows with gaps, with intervals.

    Parameters
    ----------
    imputer : estimator or None
        None gives the most accurate predictor we have. A given imputer is followed by least
        squares, as in the paper.
    random_state : int, RandomState or None
        Seeds the folds and the default's imputer. None is 0, so that a fit repeats.
    n_jobs : int or None
        Threads of the default predictor; -1 for all cores. The result does not depend on it.
    form : str or None
        A name in `ssi.prediction.forms.FORMS`. None chooses by `imputer`, as above.

    Attributes
    ----------
    imputer_ : the fitted imputer.
    cv_error_ : mean squared error on fitted rows, each predicted by a model that had not seen its
        response. All forms use the same folds, so their errors compare.
    range_ : the least and the most that a prediction or a bound can be. A response that never
        passed 0, or stayed within 0 to 1, is taken to be unable to.
    coef_, intercept_ : the least-squares fit, when an imputer is given. `coef_` is a Series by
        term; a category has a term "column=level" for each level but its first.
    """

    range_ = (-math.inf, math.inf)  # for a saved model that has none

    def predict(self, X: Any) -> np.ndarray:
        """Return a prediction for each row, from that row's observed covariates alone."""
        return self._predict(X, 1)[:, 0]

    def predict_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Return bounds (n, 2) that hold the response for a share `level` of each pattern's rows.

        The bounds are infinite when the fitted rows are too few to promise `level`.
        """
        return self.predict_with_interval(X, level)[:, 1:]

    def predict_with_interval(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Return each row's prediction, lower bound and upper bound (n, 3), for the cost of one."""
        predicted, below, above = self._with_reaches(X, level, symmetric=False).T
        low, high = np.clip([predicted - below, predicted + above], *self.range_)
        return np.column_stack([predicted, np.minimum(low, predicted), np.maximum(high, predicted)])

    def half_widths(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Return how far a symmetric interval of the same `level` reaches on either side."""
        return self._with_reaches(X, level, symmetric=True)[:, 1]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² on the rows that have a response."""
        return super().score(*self._scored_rows(X, y, sample_weight))

    @property
    def coef_(self) -> pd.Series:
        return self._coefficients()[0][0].rename("coefficient")

    @property
    def intercept_(self) -> float:
        return float(self._coefficients()[1][0])

    def _read_response(self, y: pd.Series) -> tuple[pd.Series, np.ndarray, int]:
        column = FittedColumn.infer("y", y)
        if column.levels is None:
            values = column.encode(y)
        elif all(isinstance(level, int | float) for level in column.levels):
            values = y.astype(object).to_numpy(dtype=float, na_value=np.nan)
        else:
            raise ValueError(
                f"y holds {column.levels[0]!r}, which is not a number. "
                "Use SSIClassifier to predict a category."
            )
        self.range_ = _natural_range(values[~np.isnan(values) & ~is_wild(values)])
        return pd.Series(values, index=y.index, name=y.name), values, 0

    def _judge(self, training: Training, fit: FittedForm) -> None:
        values, predicted = training.values[fit.scored], self._confined(fit.predicted[:, 0])
        errors = training.response[fit.scored] - predicted
        n_levels, weights = self.schema_.n_levels, training.weights[fit.scored]
        self.calibration_ = Calibration.learn(values, n_levels, predicted, errors, weights)
        self.cv_error_ = float(np.average(errors**2, weights=training.total_weights[fit.scored]))

    def _predict_rows(self, rows: PredictorRows) -> np.ndarray:
        return self._confined(super()._predict_rows(rows))

    def _confined(self, predicted: np.ndarray) -> np.ndarray:
        return predicted.clip(*self.range_)

    def _with_reaches(self, X: Any, level: float, symmetric: bool) -> np.ndarray:
        """Return each row's prediction, and how far its interval reaches below and above (n, 3)."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.9, but is {level}.")
        parts = [np.empty((0, 3))]
        for batch in tracked(self._batches(X), "Predicting"):
            rows = self._rows(batch)
            predicted = self._predict_rows(rows)[:, 0]
            reaches = self.calibration_.reaches(rows.observed, predicted, level, symmetric)
            parts.append(np.column_stack([predicted, reaches]))
        return np.vstack(parts)


def _natural_range(values: np.ndarray) -> tuple[float, float]:
    """The response's bounds: 0 for amounts, 0 and 1 for shares. Other extremes are chance."""
    if (values >= 0).all():
        return 0.0, 1.0 if (values <= 1).all() else math.inf
    return -math.inf, 0.0 if (values <= 0).all() else math.inf
