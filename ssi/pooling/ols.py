"""Least squares, pooled over completed tables."""

from collections.abc import Collection, Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import pinvh
from sklearn.utils import check_scalar

from ssi.adaptive.imputer import generator
from ssi.data.columns import FittedColumn
from ssi.data.schema import align_response
from ssi.numerics.threads import quiet_libraries
from ssi.pooling.design import Chunk, Design, Estimates, sandwich


@quiet_libraries()
def pooled_ols(
    X: Any,
    y: Any,
    m: int = 20,
    random_state: int | np.random.RandomState | None = None,
    sample_weight: Any = None,
    auxiliary: Collection[Hashable] = (),
) -> pd.DataFrame:
    """Regress `y` on `X`, with standard errors that allow for the gaps.

    Each of the `m` completed tables comes from a bootstrap refit of one Gaussian over the terms
    and the response. Rows without a response inform that model, but are not regressed.

    `sample_weight` says how many records each row stands for; the standard errors are then the
    robust ones of a survey. The `auxiliary` columns of `X` inform the draws, and are no terms.

    Returns
    -------
    DataFrame
        A row for "intercept", each number, and each level of a category but its first
        ("column=level"), with `estimate`, `std_error` and the 95% interval `low` to `high`.
        A term that is empty, constant or a linear function of earlier terms has a row of NaN.
    """
    check_scalar(m, "m", Integral, min_val=2)
    given = align_response(X, y)
    response = FittedColumn.infer("y", given)
    if response.empty:
        raise ValueError("pooled_ols needs a numeric response, but y has no observed value.")
    if response.levels is not None:
        raise ValueError(
            "pooled_ols needs a numeric response, but y is a category. "
            "For two classes, use pooled_logit."
        )
    design = Design.read(X, response.encode(given), sample_weight, auxiliary)
    tables = design.completions(m, generator(random_state))
    return design.pool([_least_squares(design, chunks) for chunks in tables], design.residual_df)


def _least_squares(design: Design, table: list[Chunk]) -> Estimates:
    """Fit one completed table, in the response's own units."""
    inverse = pinvh(sum(terms.T @ (terms * weights[:, None]) for terms, _, weights in table))
    standard = inverse @ sum((weights * response) @ terms for terms, response, weights in table)
    residuals = [chunk.response - chunk.terms @ standard for chunk in table]
    if design.is_weighted:
        covariance = sandwich(inverse, table, residuals)
    else:
        covariance = inverse * sum(misses @ misses for misses in residuals) / design.residual_df
    coefficients = standard * design.scale[-1]
    coefficients[0] += design.centre[-1]
    return Estimates(coefficients, covariance * design.scale[-1] ** 2)
