"""Least squares, pooled over completed tables."""

from collections.abc import Iterable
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
from ssi.pooling.design import Design, Estimates


@quiet_libraries()
def pooled_ols(
    X: Any, y: Any, m: int = 20, random_state: int | np.random.RandomState | None = None
) -> pd.DataFrame:
    """Regress `y` on `X`, with standard errors that allow for the gaps.

    Each of the `m` completed tables comes from a bootstrap refit of one Gaussian over the terms
    and the response. Rows without a response inform that model, but are not regressed.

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
    design = Design.read(X, response.encode(given))
    tables = design.completions(m, generator(random_state))
    return design.pool([_least_squares(design, chunks) for chunks in tables], design.residual_df)


def _least_squares(design: Design, chunks: Iterable[np.ndarray]) -> Estimates:
    """Fit one completed table, in the response's own units."""
    products = np.zeros((len(design.scale) + 1,) * 2)
    for chunk in chunks:
        products += chunk.T @ chunk
    inverse = pinvh(products[:-1, :-1])
    standard = inverse @ products[:-1, -1]
    squares = max(products[-1, -1] - standard @ products[:-1, -1], 0.0)
    coefficients = standard * design.scale[-1]
    coefficients[0] += design.centre[-1]
    return Estimates(coefficients, inverse * squares / design.residual_df * design.scale[-1] ** 2)
