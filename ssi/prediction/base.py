"""What the regressor and the classifier share: input checks, cross-validation and contributions."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import Tags, column_or_1d, gen_batches
from sklearn.utils.validation import check_is_fitted

from ssi.boosting.losses import probabilities
from ssi.data.columns import DataWarning
from ssi.data.frames import has_names
from ssi.data.schema import Schema, align_response, as_frame, number_keys
from ssi.data.wild import warn_of_wild_cells
from ssi.numerics.progress import tracked
from ssi.numerics.threads import quiet_libraries
from ssi.prediction.contributions import Background
from ssi.prediction.copies import find_originals
from ssi.prediction.features import PredictorRows
from ssi.prediction.flexible import format_1
from ssi.prediction.folds import Fold, make_folds
from ssi.prediction.forms import choose_form
from ssi.prediction.linear.model import LinearModel
from ssi.prediction.protocol import FittedModel, LeavingRows
from ssi.prediction.training import FittedForm, Training, completed
from ssi.prediction.weights import check_weights

BASELINE = "baseline"

_BATCH_CELLS = 4_000_000


class BasePredictor(BaseEstimator, ABC):
    """A predictor whose subclass reads the response and judges the cross-validated predictions."""

    # Defaults for a model that was saved without these attributes.
    n_jobs: int | None = None
    form: str | None = None
    background_: Background | None = None

    def __init__(
        self,
        imputer: Any = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        form: str | None = None,
    ) -> None:
        self.imputer = imputer
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.form = form

    @abstractmethod
    def _read_response(self, y: pd.Series) -> tuple[pd.Series, np.ndarray, int]:
        """Return `y` as an imputer should see it, as values or codes, and its number of classes."""

    @abstractmethod
    def _judge(self, training: Training, fit: FittedForm) -> None:
        """Learn from the predictions of rows that their model had not seen."""

    @quiet_libraries()
    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None) -> Self:
        """Learn from the covariates `X` and the response `y`. Both may have gaps.

        Rows with the same label in `groups`, such as one client's, are cross-validated together.
        `sample_weight` says how many records each row stands for. A weight of 0 leaves it out.
        """
        frame, y = self._learn_columns(X), self._aligned(X, y)
        weights = check_weights(X, sample_weight, y.notna().to_numpy())
        group = np.arange(len(frame)) if groups is None else number_keys(X, groups)
        if not (kept := weights > 0).all():
            frame, y = self._learn_columns(_take(X, kept)), y[kept]
            y, weights, group = y.set_axis(frame.index), weights[kept], group[kept]
        y, response, n_classes = self._read_response(y)
        values = self.schema_.encode(frame)
        # A repeated row is fitted once, with a weight, so that it is never scored by its own copy.
        originals = find_originals(np.column_stack([values, response]))
        copies = np.bincount(originals, minlength=len(frame))
        weights = np.bincount(originals, weights)[originals] / copies[originals]
        folds = make_folds(~np.isnan(response), copies > 0, group, self._seed)
        training = Training(
            frame,
            y,
            self.schema_,
            values,
            response,
            n_classes,
            copies,
            weights,
            group,
            self.imputer,
            self._seed,
            self.n_jobs,
        )
        fit = self._fit_form(training, folds)
        if not n_classes and getattr(fit.imputer, "response_", None) is None:
            warn_of_wild_cells(None, y)  # an imputer that reads the response has done so
        self.imputer_, self.background_ = fit.imputer, fit.background
        # A `FittedModel`, a scorecard's `Card`, or a list: a default predictor saved in format 1.
        self.model_: Any = fit.model
        self._judge(training, fit)
        return self

    def contributions(self, X: Any) -> pd.DataFrame:
        """Return each covariate's effect on each row's prediction, and last the `baseline`.

        A row adds up to its prediction. With two classes it adds up to the log odds of the second,
        and with more to those of its likeliest class. The baseline is that of typical rows that
        have every column. Where a row has a gap, the effect is that of the value's absence.
        """
        batches = self._batches(X)
        model = self.model_
        if isinstance(model, list):
            model = format_1.as_ensemble(model, self.schema_.n_levels)
        background = self._background(model)
        parts = []
        for batch in tracked(batches, "Finding contributions"):
            rows = self._rows(batch)
            parts.append(background.contributions(model, rows, self._predict_rows(rows)))
        return self._contribution_table(X, parts)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _seed(self) -> Any:
        return 0 if self.random_state is None else self.random_state

    @property
    def _model_schema(self) -> Schema:
        """The schema of the filled rows. A linear model's imputer may return other columns."""
        return getattr(self.model_, "schema", self.schema_)

    def _fit_form(self, training: Training, folds: list[Fold]) -> FittedForm:
        return choose_form(self.form, has_imputer=self.imputer is not None).fit(training, folds)

    def _contribution_table(self, X: Any, parts: list[np.ndarray]) -> pd.DataFrame:
        last = BASELINE
        while last in self.schema_.names:
            last += "_"
        names = pd.Index([*self.schema_.names, last], tupleize_cols=False)
        return pd.DataFrame(
            np.vstack([np.empty((0, len(names))), *parts]), as_frame(X).index, names
        )

    def _without(self, X: pd.DataFrame, imputer: Any, tighten: Callable[[Schema], Schema]) -> Self:
        """Return a copy that has forgotten the fitted rows `X`, as `imputer` already has."""
        cleaned, leaving = copy(self), LeavingRows(self._rows(X), tighten)
        cleaned.imputer_, cleaned.schema_ = imputer, tighten(self.schema_)
        if isinstance(self.model_, list):
            cleaned.model_ = [member.forget(leaving) for member in self.model_]
        else:
            cleaned.model_ = self.model_.forget(leaving)
        return cleaned

    def _learn_columns(self, X: Any) -> pd.DataFrame:
        self.schema_ = Schema.infer(X, getattr(self.imputer, "categorical", None))
        self.n_features_in_ = len(self.schema_.columns)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(name, str) for name in self.schema_.names):
            self.feature_names_in_ = np.array(self.schema_.names, dtype=object)
        return as_frame(X)

    def _aligned(self, X: Any, y: Any) -> pd.Series:
        if y is None:
            name = type(self).__name__
            raise ValueError(f"{name} requires y to be passed, but the target y is None.")
        if not isinstance(y, pd.Series | pd.DataFrame) and np.asarray(y, dtype=object).ndim == 2:
            y = column_or_1d(y, warn=True)
        return align_response(X, y)

    def _scored_rows(
        self, X: Any, y: Any, sample_weight: Any
    ) -> tuple[Any, np.ndarray, np.ndarray | None]:
        """Match `y` to `X` as `fit` does, and keep the rows that have a response."""
        y = self._aligned(X, y)
        known = y.notna().to_numpy()
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        # Going through a list drops the nullable type that the gaps needed.
        return _take(X, known), np.array(y[known].tolist()), weights

    def _background(self, model: FittedModel) -> Background:
        """Return the background. A model of format 1 first learns one from its imputer's rows."""
        schema = self._model_schema
        if schema.names != self.schema_.names:
            raise ValueError(
                "The imputer adds, drops or renames columns, so the model's terms cannot be "
                "traced to the covariates. Use an imputer that keeps them."
            )
        if self.background_ is None:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                rows = self._rows(format_1.fitted_rows(self.imputer_))
            self.background_ = Background.learn(model, rows, schema.n_levels)
        return self.background_

    def _rows(self, X: pd.DataFrame) -> PredictorRows:
        filled = self._model_schema.encode(completed(self.imputer_.transform, X))
        # The imputer has just given the same warnings.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return PredictorRows(self.schema_.encode(X), filled)

    def _batches(self, X: Any) -> list[pd.DataFrame]:
        """Cut new rows into batches of bounded size, with the fitted columns in their order."""
        check_is_fitted(self, "cv_error_")
        frame = as_frame(X)
        if not (self.schema_.named and has_names(X)):
            if frame.shape[1] != self.n_features_in_:
                raise ValueError(
                    f"X has {frame.shape[1]} features, but {type(self).__name__} is expecting "
                    f"{self.n_features_in_} features as input."
                )
            frame = frame.set_axis(self.schema_.names, axis=1)
        frame = frame[[name for name in self.schema_.names if name in frame.columns]]
        size = max(_BATCH_CELLS // self.n_features_in_, 1)
        return [frame.iloc[rows] for rows in gen_batches(len(frame), size)] if len(frame) else []

    def _predict(self, X: Any, width: int) -> np.ndarray:
        batches = tracked(self._batches(X), "Predicting")
        parts = [self._predict_rows(self._rows(batch)) for batch in batches]
        return np.vstack([np.empty((0, width)), *parts])

    def _predict_rows(self, rows: PredictorRows) -> np.ndarray:
        if isinstance(self.model_, list):
            return np.mean([member.predict(rows) for member in self.model_], axis=0)
        scores = self.model_.scores(rows)
        return probabilities(scores) if is_classifier(self) else scores

    def _coefficients(self) -> tuple[pd.DataFrame, np.ndarray]:
        check_is_fitted(self, "cv_error_")
        if not isinstance(self.model_, LinearModel):
            raise AttributeError(
                "This predictor is not linear, so it has no coefficients. "
                f"Use {type(self).__name__}(SSIImputer()) or pooled_ols."
            )
        return self.model_.coefficients()


def _take(X: Any, rows: np.ndarray) -> Any:
    """Return the flagged `rows` of `X`, with column names only if it has them."""
    return as_frame(X)[rows] if has_names(X) else as_frame(X).to_numpy()[rows]
