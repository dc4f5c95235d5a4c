"""Rows whose gaps are being settled, one column after another."""

from dataclasses import dataclass

import numpy as np

from ssi.adaptive.draws.scales import Gauge
from ssi.adaptive.encoding import Encoding
from ssi.adaptive.model import Model
from ssi.adaptive.rehearsal import Rows


@dataclass(frozen=True)
class Outlook:
    """What the model says of some rows before any draw. Each array is (rows, features)."""

    estimates: np.ndarray
    coordinates: np.ndarray
    doubt: np.ndarray


def outlook_of(
    model: Model, rows: Rows, asked: np.ndarray, origin: np.ndarray | None = None
) -> Outlook:
    """Estimate the `asked` gaps. Copies of fitted rows come with their `origin`."""
    estimates = np.zeros(rows.completion.gaps.shape)
    for column, own, cells in model.cells_of(rows, asked):
        estimate = model.recipes[column].estimate(cells, None if origin is None else origin[own])
        estimates[own, model.encoding.span(column)] = estimate
    return Outlook(estimates, rows.completion.coordinates, rows.completion.doubt)


class Draft:
    """Each array is (rows, features). A miss is a settled value less its estimate, and else 0."""

    def __init__(self, encoding: Encoding, outlook: Outlook) -> None:
        self.encoding, self.estimates, self.doubt = encoding, outlook.estimates, outlook.doubt
        self.coordinates = outlook.coordinates.copy()
        self.misses, self.gauged_misses = np.zeros((2, *self.coordinates.shape))

    def traits(self, rows: np.ndarray, column: int, axes: np.ndarray) -> np.ndarray:
        """How little the `rows` know of `column`, and then their coordinates."""
        doubt = self.doubt[rows, self.encoding.first_feature[column]]
        return np.column_stack([doubt, self.coordinates[np.ix_(rows, axes)]])

    def expected(self, rows: np.ndarray, gauge: Gauge) -> np.ndarray:
        return gauge.expect(self.estimates[rows, self.encoding.span(gauge.column)])

    def settle(self, rows: np.ndarray, gauge: Gauge, values: np.ndarray) -> None:
        own = self.encoding.span(gauge.column)
        features = self.encoding.encode_column(values, gauge.column)
        self.misses[rows, own] = features - self.estimates[rows, own]
        self.gauged_misses[rows, own] = gauge.measure(values) - self.expected(rows, gauge)
        margin = self.encoding.margins.get(own.start)
        self.coordinates[rows, own] = features if margin is None else margin.score(features)
