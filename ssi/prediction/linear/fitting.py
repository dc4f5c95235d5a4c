"""Fit the linear form: a given imputer, and then a regression on what it filled."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ssi.base import BaseImputer
from ssi.data.columns import DataWarning
from ssi.numerics.progress import tracked
from ssi.prediction.contributions import Background, sample_positions
from ssi.prediction.features import PredictorRows
from ssi.prediction.folds import Fold, scored_rows
from ssi.prediction.linear.model import LinearModel, fit_linear
from ssi.prediction.training import FittedForm, Training, completed

_MOST_ROWS = 120_000  # that a fold learns from; the final fit takes all
_MOST_CELLS = 10_000_000
_MOST_ROWS_WITH_UNLABELLED = 15_000  # in each of five folds
_MOST_TERMS_A_ROW = 0.7


def fit_linear_form(training: Training, folds: list[Fold]) -> FittedForm:
    X, response, n_classes = training.X, training.response, training.n_classes
    imputer = training.imputer

    def impute(rows: np.ndarray | slice) -> tuple[Any, pd.DataFrame]:
        fitted = clone(imputer)
        return fitted, completed(fitted.fit_transform, X.iloc[rows], training.y.iloc[rows])

    def regress(filled: pd.DataFrame, rows: np.ndarray | slice) -> LinearModel:
        return fit_linear(filled, getattr(imputer, "categorical", None), response[rows], n_classes)

    final, whole = impute(slice(None))
    # An imputer that has seen no response can serve all folds.
    is_blind = isinstance(final, BaseImputer) and final.response_ is None
    most, predicted = min(_MOST_ROWS, _MOST_CELLS // X.shape[1]), []
    # A level or a column that one fold happens to lack is no fault of the user's.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for fold in tracked(folds, "Cross-validating"):
            train, new = fold.train.repeat(training.copies[fold.train])[:most], X.iloc[fold.scored]
            room = (most if len(folds) == 1 else _MOST_ROWS_WITH_UNLABELLED - len(new)) - len(train)
            rows = np.concatenate([train, fold.unlabelled[: max(room, 0)]])
            if X.iloc[rows].isna().all(axis=None):
                model = fit_linear(X.iloc[rows], None, response[rows], n_classes)
            else:
                fitted, filled = (final, whole.iloc[rows]) if is_blind else impute(rows)
                model, new = regress(filled, rows), completed(fitted.transform, new)
            predicted.append(model.predict(new))
    model = regress(whole, slice(None))
    if not n_classes:
        _warn_if_wide(model, len(folds[0].train) + len(folds[0].scored))
    background = _background(model, training, whole)
    return FittedForm(final, model, background, scored_rows(folds), np.vstack(predicted))


def _background(model: LinearModel, training: Training, filled: pd.DataFrame) -> Background | None:
    """Learn the background for contributions, or None if the imputer changed the columns."""
    if model.schema.names != training.schema.names:
        return None
    chosen = sample_positions(len(filled))
    rows = PredictorRows(training.values[chosen], model.schema.encode(filled.iloc[chosen]))
    return Background.learn(model, rows, model.schema.n_levels)


def _warn_if_wide(model: LinearModel, n_rows: int) -> None:
    """Warn if terms are nearly as many as rows. The error peaks there, unseen by smaller folds."""
    n_terms = np.count_nonzero(model.terms.scale)
    if n_terms > _MOST_TERMS_A_ROW * n_rows:
        warnings.warn(
            f"Least squares has {n_terms:,} terms and only {n_rows:,} distinct rows with a "
            "response. Its predictions are unstable, and its errors may be far larger than its "
            "intervals and cv_error_ say. Leave out columns, or use the default predictor.",
            DataWarning,
            stacklevel=5,
        )
