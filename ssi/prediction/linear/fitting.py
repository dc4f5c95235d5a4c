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
from ssi.prediction.weights import whole_repeats

_MOST_ROWS = 120_000  # that a fold learns from; the final fit takes all
_MOST_CELLS = 10_000_000
_MOST_ROWS_WITH_UNLABELLED = 15_000  # in each of five folds
_MOST_TERMS_A_ROW = 0.7
_MOST_MEAN_REPEATS = 4


def fit_linear_form(training: Training, folds: list[Fold]) -> FittedForm:
    X, response, n_classes = training.X, training.response, training.n_classes
    imputer, repeats = training.imputer, _repeats(training.weights)
    weights = training.weights / repeats

    def impute(rows: np.ndarray) -> tuple[Any, pd.DataFrame]:
        fitted = clone(imputer)
        return fitted, completed(fitted.fit_transform, X.iloc[rows], training.y.iloc[rows])

    def regress(filled: pd.DataFrame, rows: np.ndarray) -> LinearModel:
        categorical = getattr(imputer, "categorical", None)
        return fit_linear(filled, categorical, response[rows], n_classes, weights[rows])

    every = np.arange(len(X)).repeat(repeats)
    final, repeated = impute(every)
    whole = repeated.iloc[repeats.cumsum() - 1]
    # An imputer that has seen no response can serve all folds.
    is_blind = isinstance(final, BaseImputer) and final.response_ is None
    most, predicted = min(_MOST_ROWS, _MOST_CELLS // X.shape[1]), []
    # A level or a column that one fold happens to lack is no fault of the user's.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for fold in tracked(folds, "Cross-validating"):
            train = fold.train.repeat((training.copies * repeats)[fold.train])[:most]
            unlabelled, new = fold.unlabelled.repeat(repeats[fold.unlabelled]), X.iloc[fold.scored]
            room = (most if len(folds) == 1 else _MOST_ROWS_WITH_UNLABELLED - len(new)) - len(train)
            rows = np.concatenate([train, unlabelled[: max(room, 0)]])
            if X.iloc[rows].isna().all(axis=None):
                model = fit_linear(X.iloc[rows], None, response[rows], n_classes, weights[rows])
            else:
                fitted, filled = (final, whole.iloc[rows]) if is_blind else impute(rows)
                model, new = regress(filled, rows), completed(fitted.transform, new)
            predicted.append(model.predict(new))
    model = regress(repeated, every)
    if not n_classes:
        _warn_if_wide(model, len(folds[0].train) + len(folds[0].scored))
    background = _background(model, training, whole)
    return FittedForm(final, model, background, scored_rows(folds), np.vstack(predicted))


def _repeats(weights: np.ndarray) -> np.ndarray:
    """How often the imputer sees each row. It takes no weights, yet must fill as in the population.

    Otherwise a new row's gaps would be filled like those of the class that was sampled most.
    """
    unit = max(weights.min(), weights.mean() / _MOST_MEAN_REPEATS)
    return np.maximum(whole_repeats(weights / unit), 1)


def _background(model: LinearModel, training: Training, filled: pd.DataFrame) -> Background | None:
    """Learn the background for contributions, or None if the imputer changed the columns."""
    if model.schema.names != training.schema.names:
        return None
    chosen = sample_positions(training.weights)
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
