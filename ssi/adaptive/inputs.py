"""Choose the predictors of each column. A wide table has too many columns to use them all."""

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.learners.trend import Trend

MOST_COLUMNS = 40

_MOST_AXES = 32


def choose_columns(encoding: Encoding, trend: Trend, column: int) -> np.ndarray:
    """Return the other columns that covary most with `column`."""
    order = np.argsort(
        -np.bincount(encoding.column, _strength(encoding, trend, column)), stable=True
    )
    return np.sort(order[order != column][:MOST_COLUMNS])


def choose_axes(encoding: Encoding, trend: Trend, column: int) -> np.ndarray:
    """Return the features of other columns that covary most with `column`."""
    others = np.flatnonzero(encoding.column != column)
    # A curved relation shows little covariance, and indicators can be many: favour the numbers.
    strength = _strength(encoding, trend, column) * np.where(encoding.is_number, 10.0, 1.0)
    return np.sort(others[np.argsort(-strength[others], kind="stable")[:_MOST_AXES]])


def _strength(encoding: Encoding, trend: Trend, column: int) -> np.ndarray:
    return (trend.ranked.covariance[encoding.span(column)] ** 2).sum(axis=0)
