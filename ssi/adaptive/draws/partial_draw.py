"""Rows whose gaps are being settled, one column after another."""

from dataclasses import dataclass

import numpy as np

from ssi.adaptive.draws.scales import DrawScale
from ssi.adaptive.encoding import Encoding
from ssi.adaptive.model import AdaptiveModel
from ssi.adaptive.rehearsal import GappyRows


@dataclass(frozen=True)
class Outlook:
    """What the model says of some rows before any draw. Each array is (rows, features)."""

    estimates: np.ndarray
    coordinates: np.ndarray
    conditional_variance: np.ndarray


def outlook_of(
    model: AdaptiveModel, rows: GappyRows, asked: np.ndarray, origin: np.ndarray | None = None
) -> Outlook:
    """Estimate the `asked` gaps. Copies of fitted rows come with their `origin`."""
    estimates = np.zeros(rows.completion.gaps.shape)
    for column, own, cells in model.cells_of(rows, asked):
        estimate = model.recipes[column].estimate(cells, None if origin is None else origin[own])
        estimates[own, model.encoding.span(column)] = estimate
    return Outlook(estimates, rows.completion.coordinates, rows.completion.conditional_variance)


class PartialDraw:
    """Each array is (rows, features). A miss is a settled value less its estimate, and else 0."""

    def __init__(self, encoding: Encoding, outlook: Outlook) -> None:
        self.encoding, self.estimates, self.conditional_variance = (
            encoding,
            outlook.estimates,
            outlook.conditional_variance,
        )
        self.coordinates = outlook.coordinates.copy()
        self.misses, self.gauged_misses = np.zeros((2, *self.coordinates.shape))

    def traits(self, rows: np.ndarray, column: int, axes: np.ndarray) -> np.ndarray:
        """How little the `rows` know of `column`, and then their coordinates."""
        conditional_variance = self.conditional_variance[rows, self.encoding.first_feature[column]]
        return np.column_stack([conditional_variance, self.coordinates[np.ix_(rows, axes)]])

    def expected(self, rows: np.ndarray, gauge: DrawScale) -> np.ndarray:
        return gauge.expect(self.estimates[rows, self.encoding.span(gauge.column)])

    def settle(self, rows: np.ndarray, gauge: DrawScale, values: np.ndarray) -> None:
        own = self.encoding.span(gauge.column)
        features = self.encoding.encode_column(values, gauge.column)
        self.misses[rows, own] = features - self.estimates[rows, own]
        self.gauged_misses[rows, own] = gauge.measure(values) - self.expected(rows, gauge)
        margin = self.encoding.margins.get(own.start)
        self.coordinates[rows, own] = features if margin is None else margin.score(features)
