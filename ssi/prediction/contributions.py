"""How much each column adds to a row's score, compared with typical rows that have no gap."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp, softmax

from ssi.data.table import group_rows
from ssi.prediction.features import PredictorRows
from ssi.prediction.protocol import FittedModel
from ssi.prediction.terms import Terms, common_levels
from ssi.prediction.weights import resampled
from ssi.storage import stored

_MOST_SAMPLE_ROWS = 2000
_TYPICAL_ROWS = 30
_MOST_INDICATORS = 200
_RIDGE = 0.01
_FARTHEST = 6.0  # standard deviations
_LEAST_PROBABILITY = 1e-300


@stored("prediction-background")
@dataclass(frozen=True)
class Background:
    """The `typical` rows (r, p), which are made up, and their mean `scores` (k,).

    The `precision` (t, t) and `slopes` (t, k) of the `terms` are linear approximations of the
    imputer and the model. They say which of a row's given values an imputed one was inferred from.
    """

    typical: np.ndarray
    scores: np.ndarray
    terms: Terms
    precision: np.ndarray
    slopes: np.ndarray

    @classmethod
    def learn(cls, model: FittedModel, rows: PredictorRows, n_levels: np.ndarray) -> Self:
        """Learn from a fair sample of the fitted `rows`."""
        typical = _typical_rows(rows, n_levels)
        terms = Terms.learn(rows.filled, common_levels(rows.filled, n_levels, _MOST_INDICATORS))
        design = terms.standardised(rows.filled)
        precision = np.linalg.inv(design.T @ design / len(rows) + _RIDGE * np.eye(design.shape[1]))
        slopes = (
            precision @ design.T @ model.scores(PredictorRows(rows.filled, rows.filled)) / len(rows)
        )
        return cls(
            typical,
            model.scores(PredictorRows(typical, typical)).mean(axis=0),
            terms,
            precision,
            slopes,
        )

    def contributions(
        self, model: FittedModel, rows: PredictorRows, predicted: np.ndarray
    ) -> np.ndarray:
        """Return (n, p + 1): each column's effect, and the baseline.

        A row adds up to its `predicted` number (n, 1). Given probabilities (n, classes), it adds
        up to the log odds of the second class of two, or of the likeliest of more.
        """
        result = np.empty((len(rows), self.typical.shape[1] + 1))
        if predicted.shape[1] == 1:
            return self._split(model, rows, predicted[:, 0], self.scores[0], np.ones(1))
        logs = np.log(np.maximum(predicted, _LEAST_PROBABILITY))
        if predicted.shape[1] == 2:
            return self._split(model, rows, logs[:, 1] - logs[:, 0], self.scores[0], np.ones(1))
        likeliest = predicted.argmax(axis=1)
        for chosen in np.unique(likeliest):
            has_class, others = likeliest == chosen, np.arange(predicted.shape[1]) != chosen
            direction = np.insert(-softmax(self.scores[others]), chosen, 1)
            totals = logs[has_class, chosen] - logsumexp(logs[has_class][:, others], axis=1)
            baseline = self.scores[chosen] - logsumexp(self.scores[others])
            result[has_class] = self._split(
                model, rows.take(has_class), totals, baseline, direction
            )
        return result

    def _split(
        self,
        model: FittedModel,
        rows: PredictorRows,
        totals: np.ndarray,
        baseline: float,
        direction: np.ndarray,
    ) -> np.ndarray:
        gaps = np.isnan(rows.observed)
        filled, effects = model.contributions(rows, self.typical, direction)
        effects += np.where(gaps, 0, filled)
        # An imputed value says nothing of its own. Its effect goes to the values that it followed,
        # or to the gaps themselves in a row that has nothing else.
        followed = self._followed(rows, self.slopes @ direction)
        receivers = np.where(gaps.all(axis=1, keepdims=True), np.abs(filled), ~gaps)
        effects += _made_to_add_up(followed, (filled * gaps).sum(axis=1), receivers)
        effects = _made_to_add_up(effects, totals - baseline, np.zeros(gaps.shape))
        return np.column_stack([effects, totals - effects.sum(axis=1)])

    def _followed(self, rows: PredictorRows, slopes: np.ndarray) -> np.ndarray:
        """Approximate linearly what each given value (n, p) adds through the imputed ones."""
        terms = np.clip(self.terms.standardised(rows.filled), -_FARTHEST, _FARTHEST)
        for lacking, alike in group_rows(np.isnan(rows.observed)[:, self.terms.column]):
            pull = np.linalg.solve(self.precision[np.ix_(lacking, lacking)], slopes[lacking])
            terms[alike] *= np.where(lacking, 0, -self.precision[:, lacking] @ pull)
        return self.terms.by_column(terms, rows.observed.shape[1])


def sample_positions(weights: np.ndarray) -> np.ndarray:
    """Choose the rows that a `Background` learns from, in proportion to their `weights`."""
    order = np.random.default_rng(0).permutation(len(weights))
    return resampled(order, weights[order])[:_MOST_SAMPLE_ROWS]


def _made_to_add_up(effects: np.ndarray, totals: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Make each row sum to its total, sharing the difference by size, or else by `fallback`."""
    sizes = np.where(effects.any(axis=1, keepdims=True), np.abs(effects), fallback)
    sums = sizes.sum(axis=1, keepdims=True)
    return effects + (totals - effects.sum(axis=1))[:, None] * (sizes / np.where(sums > 0, sums, 1))


def _typical_rows(rows: PredictorRows, n_levels: np.ndarray) -> np.ndarray:
    """Make up rows from the means of equal slices of each column, ranked as in the fullest rows.

    So few real rows would miss the columns' means, and would put people's values in the model.
    """
    gaps, rng = np.isnan(rows.observed), np.random.default_rng(0)
    fullest = np.resize(gaps.sum(axis=1).argsort(kind="stable"), _TYPICAL_ROWS)
    typical = np.empty((_TYPICAL_ROWS, len(n_levels)))
    for column, cells in enumerate(rows.filled.T):
        given = cells if gaps[:, column].all() else cells[~gaps[:, column]]
        slices = np.sort(given).repeat(_TYPICAL_ROWS).reshape(_TYPICAL_ROWS, -1)
        order = np.lexsort([rng.random(_TYPICAL_ROWS), cells[fullest]])
        # Taken from the middle, the mean of equal values is exactly that value.
        middles = slices[:, len(given) // 2]
        shifts = 0 if n_levels[column] else (slices - middles[:, None]).mean(axis=1)
        typical[order, column] = middles + shifts
    return typical
