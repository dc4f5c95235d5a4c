"""Rows whose gaps are being drawn, one column after another."""

from dataclasses import dataclass

import numpy as np

from ssi.adaptive.draws.scales import DrawScale
from ssi.adaptive.encoding import Encoding
from ssi.adaptive.masked_copies import IncompleteRows
from ssi.adaptive.model import AdaptiveModel


@dataclass(frozen=True)
class PointEstimates:
    """The model's estimates for some rows, before any draw. Each array is (rows, features)."""

    estimates: np.ndarray
    coordinates: np.ndarray
    conditional_variance: np.ndarray


def point_estimates(
    model: AdaptiveModel, rows: IncompleteRows, asked: np.ndarray, origin: np.ndarray | None = None
) -> PointEstimates:
    """Estimate the gaps that `asked` flags. Copies of fitted rows give those rows as `origin`."""
    estimates = np.zeros(rows.completion.gaps.shape)
    for column, receivers, cells in model.cells_of(rows, asked):
        estimate = model.recipes[column].estimate(
            cells, None if origin is None else origin[receivers]
        )
        estimates[receivers, model.encoding.span(column)] = estimate
    return PointEstimates(
        estimates, rows.completion.coordinates, rows.completion.conditional_variance
    )


class PartialDraw:
    """The state of some rows partway through a draw. Each array is (rows, features).

    A residual is a drawn value minus its estimate, and 0 in a cell that has not been drawn.
    `residuals` are in standard units, and `scaled_residuals` on the column's `DrawScale`.
    """

    def __init__(self, encoding: Encoding, before_draws: PointEstimates) -> None:
        self.encoding = encoding
        self.estimates = before_draws.estimates
        self.conditional_variance = before_draws.conditional_variance
        self.coordinates = before_draws.coordinates.copy()
        self.residuals, self.scaled_residuals = np.zeros((2, *self.coordinates.shape))

    def predictors(self, rows: np.ndarray, column: int, axes: np.ndarray) -> np.ndarray:
        """Return the conditional variance of `column` in `rows`, followed by their coordinates."""
        conditional_variance = self.conditional_variance[rows, self.encoding.first_feature[column]]
        return np.column_stack([conditional_variance, self.coordinates[np.ix_(rows, axes)]])

    def expected(self, rows: np.ndarray, draw_scale: DrawScale) -> np.ndarray:
        return draw_scale.expect(self.estimates[rows, self.encoding.span(draw_scale.column)])

    def record(self, rows: np.ndarray, draw_scale: DrawScale, values: np.ndarray) -> None:
        """Record the `values` of one column, so that later columns are drawn given them."""
        span = self.encoding.span(draw_scale.column)
        features = self.encoding.encode_column(values, draw_scale.column)
        self.residuals[rows, span] = features - self.estimates[rows, span]
        self.scaled_residuals[rows, span] = draw_scale.measure(values) - self.expected(
            rows, draw_scale
        )
        margin = self.encoding.margins.get(span.start)
        self.coordinates[rows, span] = features if margin is None else margin.score(features)
