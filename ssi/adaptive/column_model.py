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
    """The named estimates of some gaps in one column, and their rows' coordinates."""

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
    """Collect the estimates of `column` in `rows`, each clipped to the observed range."""
    span = encoding.span(column)
    parts = {name: getattr(completion, name) for name in TREND} | dict(learned)
    low, high = encoding.low[span], encoding.high[span]
    estimates = {name: np.clip(part[rows, span], low, high) for name, part in parts.items()}
    coordinates = completion.coordinates[rows[:, None], axes]
    return GapEstimates(estimates, coordinates, completion.conditional_variance[rows, span.start])


@stored("adaptive.chart")
@dataclass(frozen=True)
class GraphCoordinates:
    """The axes of a column's graph: other columns' coordinates, and the column's own trend."""

    axes: np.ndarray  # the features of other columns that are used
    trend_shares: dict[str, float]  # blend weights of the trend, which residuals are taken from
    trend_axes: np.ndarray  # (features, k) projects that trend onto k more axes

    def __post_init__(self) -> None:
        object.__setattr__(self, "trend_shares", _named(self.trend_shares))

    def locate(self, cells: GapEstimates) -> np.ndarray:
        """Return the gaps' rows as points (gaps, axes) of the graph."""
        return np.hstack([cells.coordinates, cells.weighted(self.trend_shares) @ self.trend_axes])


@stored("adaptive.recipe")
@dataclass(frozen=True)
class ColumnModel:
    """estimate = Σ shares·(the named estimates) + gate·(the donors' smoothed residual)"""

    shares: dict[str, float]
    gate: float  # the graph's weight in the blend
    chart: GraphCoordinates  # the graph's axes
    graph: DonorGraph
    spread: Spread | None  # None for a category

    def __post_init__(self) -> None:
        object.__setattr__(self, "shares", _named(self.shares))

    def estimate(self, cells: GapEstimates, origin: np.ndarray | None = None) -> np.ndarray:
        """Return the blended estimate (gaps, features).

        For copies of fitted rows, `origin` gives those rows, so that none is its own donor.
        """
        estimate = cells.weighted(self.shares)
        if self.gate:
            estimate += self.gate * self.graph.smooth(self.chart.locate(cells), origin)
        return estimate


def _named(shares: dict[str, float] | np.ndarray) -> dict[str, float]:
    """Format 1 stored shares by position."""
    if isinstance(shares, dict):
        return shares
    return dict(zip(("mean", "linear", "ranked", "curve"), shares.tolist(), strict=False))
