"""Find a covariate that gives the response away, such as one recorded after the outcome."""

import numpy as np
import pandas as pd

from tasks.common.errors import Place
from tasks.verdict.concern import Concern

_FEWEST_ROWS = 30
_MOST_ROWS = 20_000
_LEAST_CORRELATION = 0.999
_MOST_UNEXPLAINED = 0.02
_FEWEST_OF_A_CLASS = 10

REMEDY = "If it is not known when the decision is made, remove it from ssi.yaml."


def leak(place: Place, covariate: pd.Series, response: pd.Series) -> Concern | None:
    both = pd.DataFrame({"x": covariate, "y": response}).dropna()
    both = both.iloc[:: 1 + len(both) // _MOST_ROWS]
    if len(both) < _FEWEST_ROWS or both.nunique().min() < 2:
        return None
    is_label = [isinstance(dtype, pd.CategoricalDtype) for dtype in both.dtypes]
    figures = _agreement(both["x"], both["y"]) if is_label[1] else _correlation(both, is_label[0])
    if figures is None:
        return None
    figures = f"{figures} over {len(both):,} records"
    return Concern(place, "it all but copies the response", figures, remedy=REMEDY)


def _correlation(both: pd.DataFrame, is_label: bool) -> str | None:
    x, y = both["x"], both["y"].astype("float64")
    if is_label:
        if x.nunique() > len(x) / _FEWEST_OF_A_CLASS:
            return None
        x = y.groupby(x, observed=True).transform("median")
    if x.nunique() < 2:
        return None
    correlation = abs(np.corrcoef(x.rank(), y.rank())[0, 1])
    return f"a rank correlation of {correlation:.4f}" if correlation >= _LEAST_CORRELATION else None


def _agreement(x: pd.Series, y: pd.Series) -> str | None:
    """Guess each record's class from its level, or from the record with the next value."""
    others = len(y) - y.value_counts().max()
    if others < _FEWEST_OF_A_CLASS:
        return None
    if x.nunique() <= len(x) / _FEWEST_OF_A_CLASS:
        wrong = len(y) - pd.crosstab(x, y).max(axis=1).sum()
    elif isinstance(x.dtype, pd.CategoricalDtype):
        return None
    else:
        classes = y.cat.codes.to_numpy()[np.argsort(x.to_numpy(float), kind="stable")]
        wrong = np.count_nonzero(np.diff(classes)) - (y.nunique() - 1)
    is_leak = wrong <= _MOST_UNEXPLAINED * others
    return f"it tells the class of {1 - wrong / len(y):.1%}" if is_leak else None
