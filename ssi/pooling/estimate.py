"""Estimates for the user's own model, as one function."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from ssi.cells.spelling import shown
from ssi.data.columns import DataWarning
from ssi.data.wild import warn_of_wild_cells

_PLAIN_EVENTS = {"yes", "y", "true", "1"}


def pooled(
    formula: str,
    table: Any,
    family: str | None = None,
    weights: str | None = None,
    clusters: str | None = None,
    strata: str | None = None,
    auxiliary: Sequence[str] = (),
    m: int = 20,
    random_state: int | np.random.RandomState | None = None,
    blank: Mapping[str, str] | None = None,
    rules: bool = True,
) -> pd.DataFrame:
    """Fit a formula to a table with gaps, with draws that are compatible with it.

    Parameters
    ----------
    formula : such as "y ~ age * hdl + sex", or "Surv(time, died) ~ np.log(creatinine)".
    family : "linear", "logistic", "poisson" or "cox". By default it is linear, or cox for `Surv`.
    weights, clusters, strata : the columns that hold a survey's design.
    auxiliary : columns that inform the draws, and are no terms.
    m : the number of completed tables.
    blank : by column, "unknown" or "does not apply". It settles what the column's blanks mean.
    rules : whether the draws keep the relations that all observed rows keep, such as a sum.

    Returns
    -------
    DataFrame
        A row for each term, with `estimate`, `std_error`, the 95% interval `low` to `high`, `df`,
        `p_value` and `missing_information`. `attrs["joint_tests"]` has a test for each term of
        several columns, and `attrs["event"]` is the class that counts as the event, if any.
        A `DataWarning` says where the data cannot answer.
    """
    # A served model imports this package, and must not need formulaic.
    from ssi.pooling.analysis import Analysis
    from ssi.pooling.cells import Known

    design, known = (weights, clusters, strata), Known(dict(blank or {}), rules=rules)
    analysis = Analysis(formula, table, family, *design, auxiliary, m, random_state, known)
    for message in analysis.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    event, classes = analysis.selection.event, analysis.formula.outcome[-1].values(analysis.table)
    if event and is_string_dtype(classes.dtype) and event.casefold() not in _PLAIN_EVENTS:
        warnings.warn(
            f"The event is {shown(event)}, only because it is the later of the two classes in "
            "the alphabet. To choose, write a condition such as I(status == 'dead').",
            DataWarning,
            stacklevel=2,
        )
    warn_of_wild_cells(analysis.selection.cells.table, None)
    analysis.estimates.attrs.update(joint_tests=analysis.joint_tests, event=event)
    return analysis.estimates
