"""Columns that read as amounts, but may be serial numbers, weights, or news of the outcome."""

import re

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from tasks.tables.inference.column_types import SERIAL_NAME, words_of

_FEWEST_ROWS = 20
_UNIQUE = 0.98  # A few rows may be repeated.
_IN_STEP = 0.99
_TELLING = 0.9  # an AUC, or a rank correlation, that an honest covariate seldom reaches alone
_WEIGHT_NAME = re.compile(r"(^|[\W_])(wt|wgt|weight)|(wt|wgt|weights?)($|[\W_\d])")
_BODY_NAME = re.compile(r"(^|[\W_])(kg|g|lbs?)($|[\W_])|birth|body")


def is_named_serial(name: str, values: np.ndarray) -> bool:
    """Whether whole numbers are nearly all different, under a name such as `LoanNumber`."""
    return _are_unique(values) and bool(SERIAL_NAME.search(words_of(name)))


def may_be_weight(name: str, values: pd.Series) -> bool:
    """Whether numbers that are never negative have a name such as `WTMEC2YR` or `pweight`."""
    words = words_of(name)
    return bool(_WEIGHT_NAME.search(words) and not _BODY_NAME.search(words) and values.min() >= 0)


def rises_with(values: pd.Series, order: pd.Series) -> bool:
    """Whether whole numbers are nearly all different and follow an order, as a counter does."""
    can_rise = _are_unique(values.to_numpy()) and order.nunique() > 1
    return can_rise and values.corr(order, method="spearman") > _IN_STEP


def tells_outcome(values: pd.Series, outcomes: pd.Series) -> bool:
    """Whether a column alone, by its values or by its gaps, nearly gives the response.

    Both are indexed by the key, and hold numbers or text.
    """
    outcomes = outcomes.dropna()
    values = values.reindex(outcomes.index)
    if outcomes.dtype.kind == "f":
        is_comparable = values.dtype.kind == "f" and values.count() >= _FEWEST_ROWS
        varies = is_comparable and min(values.nunique(), outcomes[values.notna()].nunique()) > 1
        return varies and abs(values.corr(outcomes, method="spearman")) > (1 + _TELLING) / 2
    for level in outcomes.value_counts().index[:_FEWEST_ROWS]:
        is_level = outcomes == level
        scores = values
        if values.dtype.kind != "f":  # Each row gets the class's share among its level's rows.
            levels = is_level.groupby(values)
            scores = levels.transform("mean").where(levels.transform("size") >= _FEWEST_ROWS)
        if _separates(scores, is_level) or _separates(values.isna(), is_level):
            return True
    return False


def _separates(scores: pd.Series, is_level: pd.Series) -> bool:
    events = is_level[scores.notna()]
    if min(events.sum(), (~events).sum()) < _FEWEST_ROWS:
        return False
    auc = roc_auc_score(events, scores.dropna().rank())
    return bool(max(auc, 1 - auc) >= _TELLING)


def _are_unique(values: np.ndarray) -> bool:
    values = values[~np.isnan(values)]
    return len(values) >= _FEWEST_ROWS and len(np.unique(values)) >= _UNIQUE * len(values)
