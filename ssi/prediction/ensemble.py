"""The default predictor: a smooth model of the filled rows, corrected by trees on the raw ones."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from sklearn.utils import gen_batches

from ssi.prediction.features import Features, Rows
from ssi.prediction.linear import fit_logistic
from ssi.prediction.smooth import Smooth, fit_smooth
from ssi.prediction.trees import Trees, fit_trees
from ssi.storage import stored

_BATCH_ROWS = 2048
_LEAST_CURVATURE = 0.02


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


def fit_member(rows: Rows, n_levels: np.ndarray, response: np.ndarray, n_classes: int) -> Member:
    """Fit to labelled `rows` in random order. `n_classes` is 0 when the response is a number."""
    features = Features.learn(rows, n_levels)
    if n_classes:
        return _fit_classes(features, rows, response.astype(np.intp), n_classes)
    return _fit_number(features, rows, response)


def _fit_number(features: Features, rows: Rows, response: np.ndarray) -> Member:
    centre, unit = response.mean(), float(response.std()) or 1.0
    target = (response - centre) / unit
    smooth = fit_smooth(features, rows, target[:, None])
    trees = fit_trees(features.binned(rows), target - smooth.left_out[:, 0], smooth.weights)
    corrections = {0: trees} if trees else {}
    return Member(features, smooth.model, np.array([[unit]]), np.array([centre]), corrections, unit)


def _fit_classes(features: Features, rows: Rows, classes: np.ndarray, n_classes: int) -> Member:
    """Logistic regression turns the fit of the indicators into scores; trees take a Newton step."""
    outputs = [1] if n_classes == 2 else list(range(n_classes))
    indicators = (classes[:, None] == outputs).astype(float)
    smooth = fit_smooth(features, rows, indicators / (indicators.std(axis=0).max() or 1))
    slopes, offsets = fit_logistic(smooth.left_out, classes, n_classes)
    shares = softmax(smooth.left_out @ slopes + offsets, axis=1)
    terms, corrections = features.binned(rows), {}
    for output in outputs:
        share = shares[:, output]
        curvature = np.maximum(share * (1 - share), _LEAST_CURVATURE)
        if trees := fit_trees(terms, ((classes == output) - share) / curvature, curvature):
            corrections[output] = trees
    return Member(features, smooth.model, slopes, offsets, corrections, 1.0)
