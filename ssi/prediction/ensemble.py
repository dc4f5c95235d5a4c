"""The default predictor: a smooth model of the filled rows, corrected by trees on the raw ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, softmax
from sklearn.utils import gen_batches

from ssi.prediction.features import Features, Rows
from ssi.prediction.linear import fit_logistic
from ssi.prediction.smooth import Smooth, fit_smooth, side_by_side, survey
from ssi.prediction.terms import centre_and_scale
from ssi.prediction.trees import Trees, fit_trees
from ssi.storage import stored

_BATCH_ROWS = 2048
_LEAST_CURVATURE = 0.02
_LEAST_SHARE = 1e-6


@stored("prediction-member")
@dataclass(frozen=True)
class Member:
    """The model of one fold. All that it learned from responses, it learned from its own rows.

    `slopes` and `offsets` carry the smooth model's output to the response's units, or to the
    classes' scores. `trees` add to the output at their key, in units of `unit`.
    """

    features: Features
    smooth: Smooth
    slopes: np.ndarray
    offsets: np.ndarray
    trees: dict[int, Trees]
    unit: float

    def predict(self, rows: Rows) -> np.ndarray:
        """Return the response (n, 1), or the classes' probabilities (n, k)."""
        batches = gen_batches(len(rows), _BATCH_ROWS)
        scores = np.vstack([self._scores(rows.take(batch)) for batch in batches])
        return scores if len(self.offsets) == 1 else softmax(scores, axis=1)

    def _scores(self, rows: Rows) -> np.ndarray:
        scores = self.smooth.predict(self.features.view(rows)) @ self.slopes + self.offsets
        terms = self.features.binned(rows)
        for output, trees in self.trees.items():
            scores[:, output] += self.unit * trees.predict(terms)
        return scores


@dataclass(frozen=True)
class _Step:
    """A logistic fit, its log `odds` (n, k), and Newton's `moves` from them, with their weights."""

    slopes: np.ndarray
    offsets: np.ndarray
    odds: np.ndarray
    moves: np.ndarray
    curvatures: np.ndarray


def fit_member(rows: Rows, n_levels: np.ndarray, response: np.ndarray, n_classes: int) -> Member:
    """Fit to labelled `rows` in random order. `n_classes` is 0 when the response is a number."""
    features = Features.learn(rows, n_levels)
    if n_classes:
        return _fit_classes(features, rows, response.astype(np.intp), n_classes)
    return _fit_number(features, rows, response)


def _fit_number(features: Features, rows: Rows, response: np.ndarray) -> Member:
    centre, unit = centre_and_scale(response)
    target = (response[:, None] - centre) / (unit or 1)
    kernel, weights = survey(features, rows, target)
    smooth, left_out = fit_smooth(features, kernel, rows, target, weights)
    trees = fit_trees(features.binned(rows), (target - left_out)[:, 0], weights)
    corrections = {0: trees} if trees else {}
    return Member(features, smooth, np.array([[unit]]), np.array([centre]), corrections, unit)


def _fit_classes(features: Features, rows: Rows, classes: np.ndarray, n_classes: int) -> Member:
    """Start from least squares on the indicators, and take two Newton steps on the log loss.

    The smooth model takes the first and the trees the second.
    """
    outputs = [1] if n_classes == 2 else list(range(n_classes))
    indicators = (classes[:, None] == outputs).astype(float)
    kernel, weights = survey(features, rows, indicators)
    _, left_out = fit_smooth(features, kernel, rows, indicators, weights)
    step = _newton_step(left_out / (indicators.std(axis=0).max() or 1), classes, n_classes, outputs)
    refits = [
        fit_smooth(features, kernel, rows, target[:, None], curvature)
        for target, curvature in zip((step.odds + step.moves).T, step.curvatures.T, strict=True)
    ]
    step = _newton_step(np.hstack([scores for _, scores in refits]), classes, n_classes, outputs)
    terms = features.binned(rows)
    corrections = {
        output: trees
        for output, move, curvature in zip(outputs, step.moves.T, step.curvatures.T, strict=True)
        if (trees := fit_trees(terms, move, curvature))
    }
    smooth = side_by_side([model for model, _ in refits])
    return Member(features, smooth, step.slopes, step.offsets, corrections, 1.0)


def _newton_step(
    scores: np.ndarray, classes: np.ndarray, n_classes: int, outputs: list[int]
) -> _Step:
    # The scores stay on their own scale. Leaving a row out nudges its score away from its class,
    # and where there is no signal, standardising would blow that up into one.
    slopes, offsets = fit_logistic(scores, classes, n_classes)
    shares = softmax(scores @ slopes + offsets, axis=1)[:, outputs]
    curvatures = np.maximum(shares * (1 - shares), _LEAST_CURVATURE)
    odds = logit(np.clip(shares, _LEAST_SHARE, 1 - _LEAST_SHARE))
    moves = ((classes[:, None] == outputs) - shares) / curvatures
    return _Step(slopes, offsets, odds, moves, curvatures)
