"""Logistic regression, pooled over completed tables."""

import warnings
from collections.abc import Collection, Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_scalar

from ssi.adaptive.imputer import generator
from ssi.data.columns import DataWarning, FittedColumn
from ssi.data.schema import align_response
from ssi.numerics.threads import prefetched, quiet_libraries
from ssi.pooling.design import Chunk, Design, Estimates, sandwich
from ssi.pooling.families import Logistic

# A logistic fit has no variance to estimate, so its complete-data intervals are normal.
_UNLIMITED_DF = 10**9


@quiet_libraries()
def pooled_logit(
    X: Any,
    y: Any,
    m: int = 20,
    random_state: int | np.random.RandomState | None = None,
    positive: Hashable | None = None,
    sample_weight: Any = None,
    auxiliary: Collection[Hashable] = (),
) -> pd.DataFrame:
    """Regress the two classes of `y` on `X`, with standard errors that allow for the gaps.

    The tables are completed as in `pooled_ols`, and the result has the same form. Its estimates are
    log odds of the class `positive`: by default the later of the two, such as 1, True or "yes".

    If some terms separate the classes, the likelihood has no maximum. Firth's penalty then keeps
    the estimates finite, and a `DataWarning` says so.
    """
    check_scalar(m, "m", Integral, min_val=2)
    design = Design.read(X, _events(align_response(X, y), positive), sample_weight, auxiliary)
    fits, start, is_separated = [], None, False
    for table in prefetched(design.completions(m, generator(random_state))):
        terms, response, weights = map(np.concatenate, zip(*table, strict=True))
        # The response is standardised, so an event lies above 0.
        family = Logistic(1.0 * (response > 0))
        if not is_separated:
            maximum = family.maximise(terms, 0.0, weights, start)
            if maximum.diverging is not None:
                _warn_of_separation(design, maximum.diverging)
                is_separated = True
        if is_separated:
            maximum = family.firth(terms, 0.0, weights, start)
        start, covariance = maximum.coefficients, maximum.inverse
        if design.is_weighted:
            residuals = family.derivatives(terms @ start, weights)[0]
            covariance = sandwich(covariance, [Chunk(terms, response, weights)], [residuals])
        fits.append(Estimates(start, covariance))
    return design.pool(fits, _UNLIMITED_DF)


def _events(y: pd.Series, positive: Hashable | None) -> np.ndarray:
    """Return 1 for the positive class, 0 for the other, and NaN for a gap."""
    n_classes = y.nunique()
    if n_classes != 2:
        raise ValueError(f"pooled_logit needs a response of two classes, but y has {n_classes:,}.")
    response = FittedColumn.infer("y", y, categorical=True)
    classes, codes = list(response.levels or ()), response.encode(y)
    if positive is not None and positive not in classes:
        raise ValueError(f"`positive` is {positive!r}, but the classes of y are {classes}.")
    return 1 - codes if positive == classes[0] else codes


def _warn_of_separation(design: Design, last_step: np.ndarray) -> None:
    step_sizes = np.abs(last_step[1:])
    moving = np.flatnonzero(step_sizes > step_sizes.max() / 4)
    diverging = [design.names[design.kept[term]] for term in moving]
    warnings.warn(
        f"The terms {diverging} separate the classes, so their effects have no finite estimate. "
        "Firth's penalty was used, and their intervals are rough. Merge rare levels, and check "
        "that no column gives the response away.",
        DataWarning,
        stacklevel=4,
    )
