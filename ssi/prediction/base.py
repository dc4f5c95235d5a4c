"""What the regressor and the classifier share: input checks, cross-validation and both forms."""

import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags, column_or_1d, gen_batches
from sklearn.utils.validation import check_is_fitted

from ssi.adaptive.imputer import AdaptiveSSIImputer
from ssi.base import BaseImputer
from ssi.columns import DataWarning
from ssi.prediction.ensemble import Member, fit_member
from ssi.prediction.features import Rows
from ssi.prediction.folds import Fold, make_folds
from ssi.prediction.linear import LinearModel, fit_linear
from ssi.progress import tracked
from ssi.schema import Schema, align_response, as_frame
from ssi.threads import in_threads, quiet_libraries

_BATCH_CELLS = 4_000_000


class BasePredictor(BaseEstimator, ABC):
    """A predictor whose subclass reads the response and judges the cross-validated predictions."""

    n_jobs: int | None = None  # for a saved model that has none

    def __init__(
        self, imputer: Any = None, random_state: Any = None, n_jobs: int | None = None
    ) -> None:
        self.imputer = imputer
        self.random_state = random_state
        self.n_jobs = n_jobs

    @abstractmethod
    def _read_response(self, y: pd.Series) -> tuple[pd.Series, np.ndarray, int]:
        """Return `y` as an imputer should see it, as values or codes, and its number of classes."""

    @abstractmethod
    def _judge(self, X: pd.DataFrame, response: np.ndarray, predicted: np.ndarray) -> None:
        """Learn from the predictions (n, k) of rows that their model had not seen."""

    @quiet_libraries()
    def fit(self, X: Any, y: Any) -> Self:
        """Learn from the covariates `X` and the response `y`. Both may have gaps."""
        frame = self._learn_columns(X)
        y, response, n_classes = self._read_response(self._aligned(X, y))
        folds = make_folds(~np.isnan(response), frame.shape[1], self._seed)
        if self.imputer is None:
            predicted = self._fit_default(frame, response, n_classes, folds)
        else:
            predicted = self._fit_linear(frame, y, response, n_classes, folds)
        scored = np.concatenate([fold.scored for fold in folds])
        self._judge(frame.iloc[scored], response[scored], np.vstack(predicted))
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _seed(self) -> Any:
        return 0 if self.random_state is None else self.random_state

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
        rows = X[known] if isinstance(X, pd.DataFrame) else as_frame(X).to_numpy()[known]
        # By way of a list, the responses lose the type that they needed for their gaps.
        return rows, np.array(y[known].tolist()), weights

    def _fit_default(
        self, X: pd.DataFrame, response: np.ndarray, n_classes: int, folds: list[Fold]
    ) -> list[np.ndarray]:
        # This imputer never sees a response, so all folds can share it.
        blind = AdaptiveSSIImputer(use_response=False, n_jobs=self.n_jobs, random_state=self._seed)
        self.imputer_ = blind.fit(X)
        used = np.unique(np.concatenate([folds[0].train, folds[0].scored]))
        rows = self._rows(X.iloc[used])

        @quiet_libraries()  # OpenMP's limit holds only for the thread that sets it
        def fit(fold: Fold) -> tuple[Member, np.ndarray]:
            train, scored = (rows.take(used.searchsorted(at)) for at in (fold.train, fold.scored))
            member = fit_member(train, self.schema_.n_levels, response[fold.train], n_classes)
            return member, member.predict(scored)

        members, predicted = [], []
        fits = in_threads(fit, folds, self.n_jobs)
        for _, (member, answer) in zip(tracked(folds, "Fitting the predictor"), fits, strict=True):
            members.append(member)
            predicted.append(answer)
        self.model_: LinearModel | list[Member] = members
        return predicted

    def _fit_linear(
        self, X: pd.DataFrame, y: pd.Series, response: np.ndarray, n_classes: int, folds: list[Fold]
    ) -> list[np.ndarray]:
        def impute(rows: np.ndarray | slice) -> tuple[Any, pd.DataFrame]:
            imputer = clone(self.imputer)
            return imputer, _named(imputer.fit_transform(X.iloc[rows], y.iloc[rows]), X)

        def regress(filled: pd.DataFrame, rows: np.ndarray | slice) -> LinearModel:
            categorical = getattr(self.imputer, "categorical", None)
            return fit_linear(filled, categorical, response[rows], n_classes)

        self.imputer_, whole = impute(slice(None))
        self.model_ = regress(whole, slice(None))
        # An imputer that has seen no response can serve all folds.
        is_blind = isinstance(self.imputer_, BaseImputer) and self.imputer_.response_ is None
        predicted = []
        with warnings.catch_warnings():
            # A level or a column that one fold happens to lack is no fault of the user's.
            warnings.simplefilter("ignore", DataWarning)
            for fold in tracked(folds, "Cross-validating"):
                rows, new = np.concatenate([fold.train, fold.unlabelled]), X.iloc[fold.scored]
                if X.iloc[rows].isna().all(axis=None):
                    model = fit_linear(X.iloc[rows], None, response[rows], n_classes)
                else:
                    imputer, filled = (
                        (self.imputer_, whole.iloc[rows]) if is_blind else impute(rows)
                    )
                    model, new = regress(filled, rows), _named(imputer.transform(new), X)
                predicted.append(model.predict(new))
        return predicted

    def _rows(self, X: pd.DataFrame) -> Rows:
        filled = self.schema_.encode(self.imputer_.transform(X))
        with warnings.catch_warnings():
            # The imputer has just given the same warnings.
            warnings.simplefilter("ignore", DataWarning)
            return Rows(self.schema_.encode(X), filled)

    def _batches(self, X: Any) -> list[pd.DataFrame]:
        """Cut new rows into pieces of bounded size, with the fitted columns in the fitted order."""
        check_is_fitted(self, "cv_error_")
        frame = as_frame(X)
        if not (self.schema_.named and isinstance(X, pd.DataFrame)):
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
        parts = [self._predict_batch(batch) for batch in tracked(self._batches(X), "Predicting")]
        return np.vstack([np.empty((0, width)), *parts])

    def _predict_batch(self, X: pd.DataFrame) -> np.ndarray:
        if isinstance(self.model_, LinearModel):
            return self.model_.predict(_named(self.imputer_.transform(X), X))
        rows = self._rows(X)
        return np.mean([member.predict(rows) for member in self.model_], axis=0)

    def _coefficients(self) -> tuple[pd.DataFrame, np.ndarray]:
        check_is_fitted(self, "cv_error_")
        if not isinstance(self.model_, LinearModel):
            raise AttributeError(
                "The default predictor is not linear, so it has no coefficients. "
                f"Use {type(self).__name__}(SSIImputer()) or pooled_ols."
            )
        return self.model_.coefficients()


def _named(filled: Any, X: pd.DataFrame) -> pd.DataFrame:
    """Put the names back when an imputer from elsewhere returns a bare array."""
    if isinstance(filled, pd.DataFrame):
        return filled
    return pd.DataFrame(filled, columns=X.columns if filled.shape[1] == X.shape[1] else None)
