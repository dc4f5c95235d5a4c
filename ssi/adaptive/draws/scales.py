"""The scale on which a column is drawn: a category's indicators, or a number's score.

`measure` puts values on the scale, and `expect` turns the model's estimates into means on it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from ssi.adaptive.draws.rank_scale import LinearScale, Scale, fit_rank_scale
from ssi.adaptive.encoding import Encoding

_KNOTS = np.linspace(0.005, 0.995, 50)
_FEW_POINT_MASSES = 0.02  # as a share of the cells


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
    """A number's scale, with a monotone regression of its score on the model's estimate.

    The regression is needed because, under skew, the expected score is not the estimate's score.
    """

    encoding: Encoding
    column: int
    scale: Scale
    quantiles: np.ndarray  # of the held-out estimates, at _KNOTS
    slopes: np.ndarray  # of the `basis`
    intercept: float

    def measure(self, values: np.ndarray) -> np.ndarray:
        return self.scale.score(values)[:, None]

    def expect(self, estimates: np.ndarray) -> np.ndarray:
        return self.intercept + self.basis(estimates) @ self.slopes[:, None]

    def basis(self, estimates: np.ndarray) -> np.ndarray:
        """Return each estimate (rows, 1), its score among the values, and that among estimates."""
        among_values = self.scale.score(self.encoding.decode(estimates, self.column))
        among_estimates = np.interp(estimates, self.quantiles, ndtri(_KNOTS))
        return np.column_stack([estimates, among_values, among_estimates])


DrawScale = LevelScale | ScoreScale


def fit_draw_scale(
    encoding: Encoding, column: int, cells: np.ndarray, estimates: np.ndarray, truth: np.ndarray
) -> DrawScale:
    """Choose the column's scale. A number gets the one whose draws have the best energy score.

    `cells` are the whole column, and `estimates` are held-out estimates of the values `truth`.
    """
    if encoding.is_category(column):
        return LevelScale(encoding, column)
    feature = encoding.first_feature[column]
    ranks = fit_rank_scale(cells[~np.isnan(cells)], encoding.margins[feature].discrete)
    scales: list[Scale] = [ranks]
    if ranks.support is None and ranks.is_exact.mean() < _FEW_POINT_MASSES:
        scales.append(LinearScale(encoding.centre[feature], encoding.scale[feature], ranks))
    candidates = [_fit_score_scale(encoding, column, scale, estimates, truth) for scale in scales]
    return min(candidates, key=lambda candidate: _energy_score(candidate, estimates, truth))


def _energy_score(draw_scale: ScoreScale, estimates: np.ndarray, truth: np.ndarray) -> float:
    """Score draws that add another row's residual on the scale. Lower is better."""
    expected = draw_scale.expect(estimates)[:, 0]
    errors = draw_scale.scale.score(truth) - expected
    draws = np.array([draw_scale.scale.value(expected + np.roll(errors, by)) for by in range(1, 6)])
    return float(np.abs(draws - truth).mean() - np.abs(np.diff(draws, axis=0)).mean() / 2)


def _fit_score_scale(
    encoding: Encoding, column: int, scale: Scale, estimates: np.ndarray, truth: np.ndarray
) -> ScoreScale:
    unfitted = ScoreScale(encoding, column, scale, np.quantile(estimates, _KNOTS), np.zeros(3), 0.0)
    basis, scores = unfitted.basis(estimates), scale.score(truth)
    means = basis.mean(axis=0)
    slopes = nnls(basis - means, scores - scores.mean())[0]
    return replace(unfitted, slopes=slopes, intercept=float(scores.mean() - means @ slopes))
