"""Columns as features: a number standardised, a category as one indicator for each level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssi.adaptive.margin import Margin, fit_margin
from ssi.numerics.scaling import centre_and_scale
from ssi.storage import stored

MOST_INDICATORS = 600

_FARTHEST = 1e3  # standard deviations; a new row's outlier must not overflow a square
# One scale for all indicators, so that a rare level is not blown up into an outlier.
_INDICATOR_SCALE = 0.5


@stored("adaptive.encoding")
@dataclass(frozen=True)
class Encoding:
    """How columns become features. Each array has an entry for each feature."""

    column: np.ndarray
    level: np.ndarray  # the code that an indicator stands for; -1 for a number
    centre: np.ndarray
    scale: np.ndarray
    low: np.ndarray  # the observed range, in the feature's units
    high: np.ndarray
    variance: np.ndarray
    margins: dict[int, Margin]  # by feature, for the numbers

    @cached_property
    def is_number(self) -> np.ndarray:
        return self.level < 0

    @cached_property
    def first_feature(self) -> np.ndarray:
        """The position of each column's first feature."""
        return np.flatnonzero(np.diff(self.column, prepend=-1))

    def span(self, column: int) -> slice:
        """Return the positions of a column's features."""
        return slice(*np.searchsorted(self.column, [column, column + 1]).tolist())

    def is_category(self, column: int) -> bool:
        return not self.is_number[self.first_feature[column]]

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Turn (rows, columns) into (rows, features), keeping the gaps."""
        return self._encode(values[:, self.column], slice(None))

    def encode_column(self, cells: np.ndarray, column: int) -> np.ndarray:
        """Turn one column's cells (rows,) into its features."""
        return self._encode(cells[:, None], self.span(column))

    def _encode(self, cells: np.ndarray, span: slice) -> np.ndarray:
        raw = np.where(self.is_number[span] | np.isnan(cells), cells, cells == self.level[span])
        with np.errstate(over="ignore"):
            return np.clip((raw - self.centre[span]) / self.scale[span], -_FARTHEST, _FARTHEST)

    def scores(self, features: np.ndarray) -> np.ndarray:
        """Replace the numbers by normal scores, which skew and outliers cannot dominate."""
        scores = features.copy()
        for feature, margin in self.margins.items():
            scores[:, feature] = margin.score(features[:, feature])
        # Interpolation on a constant column's single knot would fill its gaps.
        return np.where(np.isnan(features), np.nan, scores)

    def probabilities(self, estimate: np.ndarray, column: int) -> np.ndarray:
        """Turn the estimates (rows, levels) of a category's indicators into probabilities."""
        span = self.span(column)
        shares = np.maximum(estimate * self.scale[span] + self.centre[span], 1e-9)
        return shares / shares.sum(axis=1, keepdims=True)

    def decode(self, estimate: np.ndarray, column: int) -> np.ndarray:
        """Turn the estimates of a column's features into its number, or its likeliest level."""
        span = self.span(column)
        raw = estimate * self.scale[span] + self.centre[span]
        return self.level[span][raw.argmax(axis=1)] if self.is_category(column) else raw[:, 0]


def fit_encoding(values: np.ndarray, n_levels: np.ndarray) -> Encoding:
    """Learn the features of a table in which every column has an observed value."""
    observed = [cells[~np.isnan(cells)] for cells in values.T]
    kept = _common_levels({j: cells for j, cells in enumerate(observed) if n_levels[j]})
    features: list[tuple[float, ...]] = []
    margins = {}
    for column, cells in enumerate(observed):
        if n_levels[column]:
            features += [_indicator(column, level, share) for level, share in kept[column]]
        else:
            centre, scale = centre_and_scale(cells)
            standard = (cells - centre) / scale
            margins[len(features)] = fit_margin(standard)
            features.append((column, -1, centre, scale, standard.min(), standard.max(), 1.0))
    column_of, level_of, centres, scales, low, high, variance = np.array(features).T.copy()
    return Encoding(
        column_of.astype(int), level_of.astype(int), centres, scales, low, high, variance, margins
    )


def _indicator(column: int, level: int, share: float) -> tuple[float, ...]:
    low, high = -share / _INDICATOR_SCALE, (1 - share) / _INDICATOR_SCALE
    return column, level, share, _INDICATOR_SCALE, low, high, -low * high


def _common_levels(categories: dict[int, np.ndarray]) -> dict[int, list[tuple[int, float]]]:
    """Return each category's levels with their shares.

    If the table has too many levels, the rarest are left out. Each category keeps at least two.
    """
    ranked = []
    for column, codes in categories.items():
        counts = np.bincount(codes.astype(int))
        for rank, level in enumerate(np.argsort(-counts, kind="stable")):
            if counts[level]:
                ranked.append((rank > 1, -counts[level] / len(codes), column, int(level)))
    kept: dict[int, list[tuple[int, float]]] = {column: [] for column in categories}
    for _, share, column, level in sorted(ranked)[: max(MOST_INDICATORS, 2 * len(categories))]:
        kept[column].append((level, -share))
    return {column: sorted(levels) for column, levels in kept.items()}
