"""Predict a number from rows with gaps."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from ssi.columns import Column, DataWarning
from ssi.prediction.base import BasePredictor
from ssi.prediction.intervals import Calibration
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

    Attributes
    ----------
    imputer_ : the fitted imputer.
    cv_error_ : mean squared error on fitted rows, each predicted by a model that had not seen its
        response. Both forms use the same folds, so their errors compare.
    coef_, intercept_ : the least-squares fit, when an imputer is given. `coef_` is a Series by
        term; a category has a term "column=level" for each level but its first.
    """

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
        half_widths = self.half_widths(X, level)
        return self.predict(X)[:, None] + half_widths[:, None] * [0, -1, 1]

    def half_widths(self, X: Any, level: float = 0.9) -> np.ndarray:
        """Return how far each row's interval reaches on either side of its prediction."""
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.9, but is {level}.")
        widths = [self.calibration_.half_widths(self._gaps(x), level) for x in self._batches(X)]
        return np.concatenate([[], *widths])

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
        column = Column.infer("y", y)
        if column.levels is None:
            values = column.encode(y)
        elif all(isinstance(level, int | float) for level in column.levels):
            values = y.astype(object).to_numpy(dtype=float, na_value=np.nan)
        else:
            raise ValueError(
                f"y holds {column.levels[0]!r}, which is not a number. "
                "Use SSIClassifier to predict a category."
            )
        return pd.Series(values, index=y.index), values, 0

    def _judge(self, X: pd.DataFrame, response: np.ndarray, predicted: np.ndarray) -> None:
        errors = response - predicted[:, 0]
        self.calibration_ = Calibration.learn(errors, self._gaps(X))
        self.cv_error_ = float(np.mean(errors**2))

    def _gaps(self, X: pd.DataFrame) -> np.ndarray:
        with warnings.catch_warnings():
            # Predicting these rows gives the same warnings.
            warnings.simplefilter("ignore", DataWarning)
            return np.isnan(self.schema_.encode(X))
