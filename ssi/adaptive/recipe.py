"""How one column is imputed: a blend of the trend, the networks and the column's graph."""

from dataclasses import dataclass

import numpy as np

from ssi.adaptive.blend import blend
from ssi.adaptive.encoding import Encoding
from ssi.adaptive.graph import Graph, Nodes, learn_graph
from ssi.adaptive.rehearsal import Rehearsal
from ssi.adaptive.trend import Completion
from ssi.storage import stored

FEWEST_DONORS = 20

_MOST_AXES = 32
_MOST_TREND_AXES = 8
_MOST_SMOOTHED = 4_000
_LEAST_GATE = 0.05
_SPREAD_GROUND = 10.0
_QUANTILES = np.linspace(0.0025, 0.9975, 200)


@dataclass(frozen=True)
class Cells:
    """What is known of some gaps of one column."""

    trends: np.ndarray  # (3, gaps, features): the mean, the linear and the ranked estimate
    curve: np.ndarray  # (gaps, features): the networks' estimate
    coordinates: np.ndarray  # (gaps, axes)
    doubt: np.ndarray  # (gaps,)


def gather(
    encoding: Encoding,
    completion: Completion,
    curve: np.ndarray,
    rows: np.ndarray,
    column: int,
    axes: np.ndarray,
) -> Cells:
    own = encoding.span(column)
    parts = completion.mean, completion.linear, completion.ranked, curve
    estimates = np.stack([part[rows, own] for part in parts])
    np.clip(estimates, encoding.low[own], encoding.high[own], out=estimates)
    coordinates = completion.coordinates[rows[:, None], axes]
    return Cells(estimates[:3], estimates[3], coordinates, completion.doubt[rows, own.start])


@stored("adaptive.recipe")
@dataclass(frozen=True)
class Recipe:
    """estimate = Σ shares·(mean, linear, ranked, curve) + gate·(the donors' smoothed residual)"""

    axes: np.ndarray  # the coordinates that the graph measures distance on
    trend_shares: np.ndarray  # (3,) the blend of the trend alone, which residuals refer to
    trend_axes: np.ndarray  # (features, k) turns that trend into further axes
    graph: Graph
    shares: np.ndarray  # (4,)
    gate: float
    misses: np.ndarray  # (donors,) each one's squared error over its doubt
    typical_miss: float
    noise: np.ndarray  # evenly spaced quantiles of a number's errors, scaled to variance 1

    def places(self, cells: Cells) -> np.ndarray:
        return _places(cells, _weighted(self.trend_shares, cells.trends), self.trend_axes)

    def estimate(self, cells: Cells) -> np.ndarray:
        estimate = _ungated(self.shares, cells)
        if self.gate:
            estimate += self.gate * self.graph.smooth(self.places(cells))
        return estimate

    def spread(self, cells: Cells) -> np.ndarray:
        """The trend's own doubt, scaled by how far the estimate missed the donors nearby."""
        places, miss = self.places(cells), np.empty(len(cells.doubt))
        for tile in self.graph.tiles(len(places)):
            ties = self.graph.ties(places[tile])
            total = ties @ self.misses + _SPREAD_GROUND * self.typical_miss
            miss[tile] = total / (ties.sum(axis=1) + _SPREAD_GROUND)
        return np.sqrt(miss * cells.doubt)


def fit_recipe(
    encoding: Encoding,
    rehearsal: Rehearsal,
    curve: np.ndarray,
    column: int,
    axes: np.ndarray,
    most_donors: int,
    parts: frozenset[str],
    rng: np.random.Generator,
) -> Recipe:
    """Learn from the copies in which `column` is hidden. `curve` is their held-out estimate."""
    copies = np.flatnonzero(rehearsal.hidden[:, column])
    if "graph" in parts:
        copies = copies[:_MOST_SMOOTHED]
    cells = gather(encoding, rehearsal.completion, curve, copies, column, axes)
    truth, rows = rehearsal.truth[copies, encoding.span(column)], rehearsal.origin[copies]
    first_copies = np.unique(rows, return_index=True)[1]
    n_donors = len(first_copies)
    donors = first_copies[first_copies <= np.sort(first_copies)[:most_donors][-1]]

    trend_shares = blend(list(cells.trends), truth, n_donors)
    trend = _weighted(trend_shares, cells.trends)
    trend_axes = _main_axes(trend)
    places = _places(cells, trend, trend_axes)
    nodes = Nodes(rows, places.astype(np.float32), (truth - trend).astype(np.float32))
    graph, smoothed = Graph.unlearned(nodes.take(donors)), np.zeros_like(trend)

    estimates = dict(zip(("mean", "linear", "ranked"), cells.trends, strict=True))
    if n_donors >= FEWEST_DONORS and "curve" in parts:
        estimates["curve"] = cells.curve
    if n_donors >= FEWEST_DONORS and "graph" in parts:
        graph, smoothed = learn_graph(graph.donors, nodes, rng)
        estimates["graph"] = trend + smoothed
    shares, gate = _shares_and_gate(estimates, truth, n_donors, trend_shares)

    errors = (truth - _ungated(shares, cells) - gate * smoothed)[:, 0]
    doubt = np.maximum(cells.doubt, 1e-9)
    # One more copy that misses by just its doubt keeps a lone donor from promising certainty.
    prior = len(copies) / n_donors * (encoding.low < encoding.high)[encoding.span(column).start]
    typical = float((errors @ errors + prior * doubt.mean()) / (doubt.sum() + prior * doubt.mean()))
    misses, noise = (errors**2 / doubt)[donors], _noise(errors / np.sqrt(doubt))
    return Recipe(axes, trend_shares, trend_axes, graph, shares, gate, misses, typical, noise)


def choose_axes(encoding: Encoding, covariance: np.ndarray, column: int) -> np.ndarray:
    """The features of other columns; in a wide table, those that covary most with `column`."""
    others = np.flatnonzero(encoding.column != column)
    strength = (covariance[encoding.span(column), others] ** 2).sum(axis=0)
    # A curved relation shows no covariance, and indicators can be many: numbers go first.
    strength *= np.where(encoding.is_number[others], 10.0, 1.0)
    return np.sort(others[np.argsort(-strength, kind="stable")[:_MOST_AXES]])


def _shares_and_gate(
    estimates: dict[str, np.ndarray], truth: np.ndarray, n_donors: int, trend_shares: np.ndarray
) -> tuple[np.ndarray, float]:
    weights = dict(zip(estimates, blend(list(estimates.values()), truth, n_donors), strict=True))
    gate = float(weights.get("graph", 0.0))
    shares = np.array([weights.get(name, 0.0) for name in ("mean", "linear", "ranked", "curve")])
    shares[:3] += gate * trend_shares
    # Smoothing costs a pass over the donors for every gap, which so small a gate does not repay.
    return shares, gate if gate >= _LEAST_GATE else 0.0


def _weighted(shares: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    return np.einsum("e,egf->gf", shares, estimates)


def _ungated(shares: np.ndarray, cells: Cells) -> np.ndarray:
    return _weighted(shares[:3], cells.trends) + shares[3] * cells.curve


def _places(cells: Cells, trend: np.ndarray, trend_axes: np.ndarray) -> np.ndarray:
    return np.hstack([cells.coordinates, trend @ trend_axes])


def _main_axes(trend: np.ndarray) -> np.ndarray:
    """The directions in which the trend varies most, scaled to a total variance of 1."""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(trend.T, bias=True)))
    return directions[:, -_MOST_TREND_AXES:] / np.sqrt(variances.sum() + 1e-3)


def _noise(errors: np.ndarray) -> np.ndarray:
    quantiles = np.quantile(errors, _QUANTILES)
    return (quantiles - quantiles.mean()) / (quantiles.std() or 1.0)
