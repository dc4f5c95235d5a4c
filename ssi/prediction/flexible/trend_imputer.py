"""The light imputer that the default predictor uses on a large table."""

from collections.abc import Iterator

import numpy as np

from ssi.adaptive.learners.gaussian import fit_gaussian
from ssi.adaptive.learners.patterns import Patterns, number_patterns
from ssi.base import BaseImputer
from ssi.data.table import ColumnExplanation, Table
from ssi.prediction.terms import Terms, common_levels
from ssi.storage import stored

_MOST_INDICATORS = 40
_ROWS = (2_000, 30_000)
_MOST_PATTERNS = 300  # a round of EM costs one solve for each
_PRIOR_ROWS = 10.0
_TOLERANCE = 0.02
_FARTHEST = 30.0  # standard deviations


@stored("prediction-trend-imputer")
class TrendImputer(BaseImputer):
    """Fills each gap with its mean given the rest of its row, under one Gaussian.

    With many rows, trees learn from the raw gaps whatever a finer imputer would add.
    """

    use_response = False
    categorical = None

    def _ignores_wild_cells(self) -> bool:
        return True

    def _fit(self, table: Table) -> None:
        order = np.random.default_rng(0).permutation(len(table))[: _ROWS[1]]
        values = table.values[order]
        self.terms_ = Terms.learn(values, common_levels(values, table.n_levels, _MOST_INDICATORS))
        firsts = np.sort(np.unique(number_patterns(np.isnan(values)), return_index=True)[1])
        if len(firsts) > _MOST_PATTERNS:
            values = values[: max(firsts[_MOST_PATTERNS], _ROWS[0])]
        prior = np.full(len(self.terms_.column), _PRIOR_ROWS)
        self.gaussian_ = fit_gaussian(
            self._standardised(values), np.ones(len(values)), _PRIOR_ROWS, prior, _TOLERANCE
        )

    def _fit_fill(self, table: Table) -> np.ndarray:
        self._fit(table)
        return self._fill(table)

    def _fill(self, table: Table) -> np.ndarray:
        filled = table.values.copy()
        for column, rows, terms, means in self._means(table):
            best = self.terms_.level[terms][means.argmax(axis=1)]
            filled[rows, column] = best if table.n_levels[column] else means[:, 0]
        return filled

    def _explain(self, table: Table, n_donors: int) -> Iterator[ColumnExplanation]:
        gaps, filled = np.isnan(table.values)[:, self.terms_.column], self._fill(table)
        variance = self.gaussian_.gap_variance(Patterns.of(gaps))
        for column, rows, terms, means in self._means(table):
            spread = shares = None
            if table.n_levels[column]:
                shares = np.zeros((len(rows), table.n_levels[column]))
                shares[:, self.terms_.level[terms]] = np.maximum(means, 1e-9)
                shares /= shares.sum(axis=1, keepdims=True)
            else:
                spread = np.sqrt(variance[rows, terms[0]]) * self.terms_.scale[terms[0]]
            nobody = np.empty((len(rows), 0), dtype=np.intp)
            yield ColumnExplanation(
                column, rows, filled[rows, column], spread, shares, nobody, nobody
            )

    def _means(self, table: Table) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield each column that has gaps, with its receivers, its terms and their means."""
        terms = self._standardised(table.values)
        means = self.gaussian_.complete(terms, Patterns.of(np.isnan(terms)))
        means = self.terms_.centre + self.terms_.scale * means
        for column in np.flatnonzero(np.isnan(table.values).any(axis=0)).tolist():
            rows = np.flatnonzero(np.isnan(table.values[:, column]))
            column_terms = np.flatnonzero(self.terms_.column == column)
            yield column, rows, column_terms, means[np.ix_(rows, column_terms)]

    def _standardised(self, values: np.ndarray) -> np.ndarray:
        terms = np.clip(self.terms_.standardised(values), -_FARTHEST, _FARTHEST)
        return np.where(np.isnan(values)[:, self.terms_.column], np.nan, terms)
