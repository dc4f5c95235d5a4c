"""How one column is imputed: a blend of the trend, the networks and the column's graph."""

from dataclasses import dataclass

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.graph import Graph
from ssi.adaptive.spread import Spread
from ssi.adaptive.trend import Completion
from ssi.storage import stored

# The order of a cell's estimates. The graph's comes last, as it is built on the first three.
MEAN, LINEAR, RANKED, CURVE, GRAPH = range(5)
TREND = [MEAN, LINEAR, RANKED]


@dataclass(frozen=True)
class Cells:
    """What is known of some gaps of one column."""

    estimates: np.ndarray  # (4, gaps, features): mean, linear, ranked, curve
    coordinates: np.ndarray  # (gaps, axes)
    doubt: np.ndarray  # (gaps,)

    def weighted(self, shares: np.ndarray) -> np.ndarray:
        return np.einsum("e,egf->gf", shares, self.estimates[: len(shares)])


def gather(
    encoding: Encoding,
    completion: Completion,
    curve: np.ndarray,
    rows: np.ndarray,
    column: int,
    axes: np.ndarray,
) -> Cells:
    """Pick one column's cells, with each estimate held to the observed range."""
    own = encoding.span(column)
    parts = completion.mean, completion.linear, completion.ranked, curve
    estimates = np.stack([part[rows, own] for part in parts])
    np.clip(estimates, encoding.low[own], encoding.high[own], out=estimates)
    coordinates = completion.coordinates[rows[:, None], axes]
    return Cells(estimates, coordinates, completion.doubt[rows, own.start])


@stored("adaptive.chart")
@dataclass(frozen=True)
class Chart:
    """Where a column's graph places a row: by other columns' coordinates, and by its own trend."""

    axes: np.ndarray  # which coordinates
    trend_shares: np.ndarray  # (3,) the blend of the trend alone, which residuals refer to
    trend_axes: np.ndarray  # (features, k) turns that trend into further axes

    def places(self, cells: Cells) -> np.ndarray:
        return np.hstack([cells.coordinates, cells.weighted(self.trend_shares) @ self.trend_axes])


@stored("adaptive.recipe")
@dataclass(frozen=True)
class Recipe:
    """estimate = Σ shares·(mean, linear, ranked, curve) + gate·(the donors' smoothed residual)"""

    shares: np.ndarray
    gate: float
    chart: Chart
    graph: Graph
    spread: Spread | None  # None for a category

    def estimate(self, cells: Cells) -> np.ndarray:
        estimate = cells.weighted(self.shares)
        if self.gate:
            estimate += self.gate * self.graph.smooth(self.chart.places(cells))
        return estimate
