"""Predict a category from rows with gaps."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from ssi.data.columns import FittedColumn
from ssi.prediction.base import BasePredictor
from ssi.prediction.training import FittedForm, Training
from ssi.storage import stored

_LEAST_PROBABILITY = 1e-15


@stored("ssi-classifier")
class SSIClassifier(ClassifierMixin, BasePredictor):
    """Predict a category from rows with gaps, with probabilities.

    Parameters
    ----------
    imputer : estimator or None
        None gives the most accurate predictor we have. A given imputer is followed by logistic
        regression, with a unit ridge penalty on standardised terms.
    random_state : int, RandomState or None
        Seeds the folds and the default's imputer. None is 0, so that a fit repeats.
    n_jobs : int or None
        Threads of the default predictor; -1 for all cores. The result does not depend on it.
    form : str or None
        A name in `ssi.prediction.forms.FORMS`. None chooses by `imputer`, as above.

    Attributes
    ----------
    classes_ : the observed classes, sorted, as in the columns of `predict_proba`.
    imputer_ : the fitted imputer.
    cv_error_ : log loss on fitted rows, each predicted by a model that had not seen its response.
    coef_, intercept_ : the logistic fit, when an imputer is given. With two classes, a Series by
        term and a number, for the log odds of the second class. With more, a DataFrame with a
        column for each class, and a Series.
    """

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each row's probabilities (n, classes), from its observed covariates alone."""
        check_is_fitted(self, "cv_error_")
        return self._predict(X, len(self.classes_))

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the accuracy on the rows that have a response."""
        return super().score(*self._scored_rows(X, y, sample_weight))

    @property
    def coef_(self) -> pd.Series | pd.DataFrame:
        slopes = self._coefficients()[0]
        if len(self.classes_) == 2:
            return slopes[1].rename("coefficient")
        return slopes.set_axis(self.classes_, axis=1)

    @property
    def intercept_(self) -> float | pd.Series:
        offsets = self._coefficients()[1]
        return float(offsets[1]) if len(offsets) == 2 else pd.Series(offsets, self.classes_)

    def _read_response(self, y: pd.Series) -> tuple[pd.Series, np.ndarray, int]:
        if y.dtype.kind == "f" and not FittedColumn.infer("y", y).empty:
            check_classification_targets(y.dropna().to_numpy(dtype=float))
        # scikit-learn's scorers take the classes to be sorted, whatever order y declares.
        column = FittedColumn.infer("y", y.astype(object), categorical=True)
        if column.n_levels < 2:
            raise ValueError(f"y has {column.n_levels} class(es), and at least 2 are needed.")
        self.classes_ = pd.Series(column.levels).to_numpy()
        return y.astype("category"), column.encode(y), column.n_levels

    def _judge(self, training: Training, fit: FittedForm) -> None:
        classes = training.response[fit.scored].astype(np.intp)
        given = np.maximum(fit.predicted[np.arange(len(classes)), classes], _LEAST_PROBABILITY)
        self.cv_error_ = float(
            np.average(-np.log(given), weights=training.total_weights[fit.scored])
        )
