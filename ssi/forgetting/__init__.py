"""Take some of the fitted rows out of a fitted model, without fitting it again."""

import warnings
from copy import copy
from dataclasses import replace
from typing import Any

import pandas as pd

from ssi.applicability.imputer import ApplicableImputer
from ssi.base import BaseImputer
from ssi.data.columns import DataWarning
from ssi.forgetting.bounds import tighten_imputer, tightened_schema
from ssi.forgetting.classes import require_known
from ssi.forgetting.donors import drop_donors
from ssi.forgetting.fitted_rows import CannotForgetError, FittedRows
from ssi.forgetting.landmarks import without_landmarks
from ssi.prediction.base import BasePredictor
from ssi.prediction.features import PredictorRows
from ssi.prediction.linear.model import LinearModel
from ssi.serving import Model

__all__ = ["CannotForgetError", "FittedRows", "forget"]


def forget(model: Any, rows: FittedRows) -> Any:
    """A copy of `model` that holds none of the leaving rows. What it learned from them stays.

    Donors are renumbered, as positions among the rows that remain.
    """
    require_known(model)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return _forget(model, rows)


def _forget(model: Any, rows: FittedRows) -> Any:
    if isinstance(model, Model):
        inputs = replace(rows, X=model.inputs(rows.X))
        return replace(model, predictor=_forget(model.predictor, inputs))
    cleaned = copy(model)
    if isinstance(model, ApplicableImputer):
        cleaned.imputer_ = _forget(model.imputer_, rows)
    elif isinstance(model, BaseImputer):
        drop_donors(cleaned, rows)
        tighten_imputer(cleaned, rows)
    elif isinstance(model, BasePredictor):
        cleaned.imputer_ = _forget(model.imputer_, rows)
        cleaned.schema_ = tightened_schema(model.schema_, rows)
        if isinstance(model.model_, LinearModel):
            schema = tightened_schema(model.model_.schema, rows)
            cleaned.model_ = replace(model.model_, schema=schema)
        else:
            cleaned.model_ = without_landmarks(model.model_, _as_seen(model, rows.X[rows.leaving]))
    else:
        raise CannotForgetError(f"it is not known what a {type(model).__name__} holds")
    return cleaned


def _as_seen(predictor: BasePredictor, X: pd.DataFrame) -> PredictorRows:
    encode = predictor.schema_.encode
    return PredictorRows(encode(X), encode(predictor.imputer_.transform(X)))
