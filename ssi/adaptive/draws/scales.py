"""The units in which a column is drawn: a category's indicators, or a number's score."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from ssi.adaptive.draws.rank_scale import LinearScale, Scale, fit_rank_scale
from ssi.adaptive.encoding import Encoding

_KNOTS = np.linspace(0.005, 0.995, 50)
_FEW_HEAPS = 0.02  # as a share of the cells


@dataclass(frozen=True)
class LevelScale:
    encoding: Encoding
    column: int

    def measure(self, values: np.ndarray) -> np.ndarray:
        return self.encoding.encode_column(values, self.column)

    def expect(self, estimates: np.ndarray) -> np.ndarray:
        return estimates


@dataclass(frozen=True)
class ScoreScale:
    """The expected score rises with the estimate, but under skew it is not the estimate's score."""

    encoding: Encoding
    column: int
    scale: Scale
    quantiles: np.ndarray  # of the rehearsed estimates, at _KNOTS
    slopes: np.ndarray  # of the `curves`
    intercept: float

    def measure(self, values: np.ndarray) -> np.ndarray:
        return self.scale.score(values)[:, None]

    def expect(self, estimates: np.ndarray) -> np.ndarray:
        return self.intercept + self.curves(estimates) @ self.slopes[:, None]

    def curves(self, estimates: np.ndarray) -> np.ndarray:
        """Each estimate (rows, 1) as it is, ranked among the values, and among the estimates."""
        among_values = self.scale.score(self.encoding.decode(estimates, self.column))
        among_estimates = np.interp(estimates, self.quantiles, ndtri(_KNOTS))
        return np.column_stack([estimates, among_values, among_estimates])


DrawScale = LevelScale | ScoreScale


def fit_draw_scale(
    encoding: Encoding, column: int, cells: np.ndarray, estimates: np.ndarray, truth: np.ndarray
) -> DrawScale:
    """`cells` are the whole column, and `estimates` are rehearsed ones of the values `truth`."""
    if encoding.is_category(column):
        return LevelScale(encoding, column)
    feature = encoding.first_feature[column]
    ladder = fit_rank_scale(cells[~np.isnan(cells)], encoding.margins[feature].discrete)
    scales: list[Scale] = [ladder]
    if ladder.only is None and ladder.is_exact.mean() < _FEW_HEAPS:
        scales.append(LinearScale(encoding.centre[feature], encoding.scale[feature], ladder))
    gauges = [_fit_score_gauge(encoding, column, scale, estimates, truth) for scale in scales]
    return min(gauges, key=lambda gauge: _energy(gauge, estimates, truth))


def _energy(gauge: ScoreScale, estimates: np.ndarray, truth: np.ndarray) -> float:
    """The energy score of draws that add a stranger's error on the gauge's scale."""
    expected = gauge.expect(estimates)[:, 0]
    errors = gauge.scale.score(truth) - expected
    draws = np.array([gauge.scale.value(expected + np.roll(errors, by)) for by in range(1, 6)])
    return float(np.abs(draws - truth).mean() - np.abs(np.diff(draws, axis=0)).mean() / 2)


def _fit_score_gauge(
    encoding: Encoding, column: int, scale: Scale, estimates: np.ndarray, truth: np.ndarray
) -> ScoreScale:
    gauge = ScoreScale(encoding, column, scale, np.quantile(estimates, _KNOTS), np.zeros(3), 0.0)
    curves, scores = gauge.curves(estimates), scale.score(truth)
    means = curves.mean(axis=0)
    slopes = nnls(curves - means, scores - scores.mean())[0]
    return replace(gauge, slopes=slopes, intercept=float(scores.mean() - means @ slopes))
