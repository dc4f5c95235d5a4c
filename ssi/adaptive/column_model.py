"""How one column is imputed: a blend of the named estimates and the column's graph."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.estimates import TREND
from ssi.adaptive.learners.graph import DonorGraph
from ssi.adaptive.learners.trend import Completion
from ssi.adaptive.spread import Spread
from ssi.storage import stored


@dataclass(frozen=True)
class GapEstimates:
    """What is known of some gaps of one column."""

    estimates: dict[str, np.ndarray]  # each (gaps, features)
    coordinates: np.ndarray  # (gaps, axes)
    conditional_variance: np.ndarray  # (gaps,)

    def weighted(self, shares: Mapping[str, float]) -> np.ndarray:
        return np.sum([share * self.estimates[name] for name, share in shares.items() if share], 0)


def gather(
    encoding: Encoding,
    completion: Completion,
    learned: Mapping[str, np.ndarray],
    rows: np.ndarray,
    column: int,
    axes: np.ndarray,
) -> GapEstimates:
    """Pick one column's cells, with each estimate held to the observed range."""
    own = encoding.span(column)
    parts = {name: getattr(completion, name) for name in TREND} | dict(learned)
    low, high = encoding.low[own], encoding.high[own]
    estimates = {name: np.clip(part[rows, own], low, high) for name, part in parts.items()}
    coordinates = completion.coordinates[rows[:, None], axes]
    return GapEstimates(estimates, coordinates, completion.conditional_variance[rows, own.start])


@stored("adaptive.chart")
@dataclass(frozen=True)
class GraphCoordinates:
    """Where a column's graph places a row: by other columns' coordinates, and by its own trend."""

    axes: np.ndarray  # which coordinates
    trend_shares: dict[str, float]  # the blend of the trend alone, which residuals refer to
    trend_axes: np.ndarray  # (features, k) turns that trend into further axes

    def __post_init__(self) -> None:
        object.__setattr__(self, "trend_shares", _named(self.trend_shares))

    def places(self, cells: GapEstimates) -> np.ndarray:
        return np.hstack([cells.coordinates, cells.weighted(self.trend_shares) @ self.trend_axes])


@stored("adaptive.recipe")
@dataclass(frozen=True)
class ColumnModel:
    """estimate = Σ shares·(the named estimates) + gate·(the donors' smoothed residual)"""

    shares: dict[str, float]
    gate: float
    chart: GraphCoordinates
    graph: DonorGraph
    spread: Spread | None  # None for a category

    def __post_init__(self) -> None:
        object.__setattr__(self, "shares", _named(self.shares))

    def estimate(self, cells: GapEstimates, origin: np.ndarray | None = None) -> np.ndarray:
        """Given the fitted rows that the cells are copies of, none is its own donor."""
        estimate = cells.weighted(self.shares)
        if self.gate:
            estimate += self.gate * self.graph.smooth(self.chart.places(cells), origin)
        return estimate


def _named(shares: dict[str, float] | np.ndarray) -> dict[str, float]:
    """Format 1 stored shares by position."""
    if isinstance(shares, dict):
        return shares
    return dict(zip(("mean", "linear", "ranked", "curve"), shares.tolist(), strict=False))
