"""Take some of the fitted rows out of a fitted model, without fitting it again."""

import warnings
from copy import copy
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

from ssi.applicability.imputer import ApplicableImputer
from ssi.base import BaseImputer
from ssi.data.columns import DataWarning
from ssi.forgetting.bounds import tighten_imputer, tightened_schema
from ssi.forgetting.classes import require_known
from ssi.forgetting.donors import drop_donors
from ssi.forgetting.fitted_rows import CannotForgetError, FittedRows
from ssi.prediction.base import BasePredictor
from ssi.prediction.scorecard.estimators import BaseScorecard
from ssi.serving import Model

__all__ = ["CannotForgetError", "FittedRows", "forget"]


def forget(model: Any, rows: FittedRows) -> Any:
    """Return a copy of `model` that holds none of the leaving rows. What it learned stays.

    Donors are renumbered, as positions among the rows that remain.
    """
    require_known(model)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return _forget(model, rows)


@singledispatch
def _forget(model: Any, rows: FittedRows) -> Any:
    raise CannotForgetError(f"it is not known what a {type(model).__name__} holds")


@_forget.register
def _published(model: Model, rows: FittedRows) -> Model:
    return replace(model, predictor=_forget(model.predictor, replace(rows, X=model.inputs(rows.X))))


@_forget.register
def _predictor(predictor: BasePredictor, rows: FittedRows) -> BasePredictor:
    imputer = _forget(predictor.imputer_, rows)
    return predictor._without(rows.X[rows.leaving], imputer, partial(tightened_schema, rows=rows))


@_forget.register
def _scorecard(card: BaseScorecard, rows: FittedRows) -> BaseScorecard:
    return card._without_rows(rows.X, rows.leaving, tightened_schema(card.schema_, rows))


@_forget.register
def _wrapper(wrapper: ApplicableImputer, rows: FittedRows) -> ApplicableImputer:
    cleaned = copy(wrapper)
    cleaned.imputer_ = _forget(wrapper.imputer_, rows)
    return cleaned


@_forget.register
def _imputer(imputer: BaseImputer, rows: FittedRows) -> BaseImputer:
    cleaned = copy(imputer)
    drop_donors(cleaned, rows)
    tighten_imputer(cleaned, rows)
    return cleaned
