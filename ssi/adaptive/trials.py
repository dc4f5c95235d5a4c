"""Measure every estimate on a column's hidden cells, and blend them by their errors."""

from dataclasses import dataclass

import numpy as np

from ssi.adaptive.blend import blend, error_products
from ssi.adaptive.column_model import ColumnModel, GapEstimates, GraphCoordinates, gather
from ssi.adaptive.encoding import Encoding
from ssi.adaptive.estimates import GRAPH, TREND
from ssi.adaptive.learners.graph import DonorGraph, DonorResiduals, learn_graph
from ssi.adaptive.masked_copies import FEWEST_DONORS, MaskedCopies
from ssi.adaptive.spread import fit_spread

_MOST_TREND_AXES = 8
_MOST_COPIES = 4_000
_BORROWED_DONORS = 100
_LEAST_GRAPH_WEIGHT = 0.05


@dataclass(frozen=True)
class ColumnTrial:
    """One column's hidden cells, with their `truth` and their held-out estimates."""

    cells: GapEstimates
    smoothed: np.ndarray  # (gaps, features) what the graph adds to the trend
    truth: np.ndarray  # (gaps, features)
    n_donors: int
    tried: list[str]  # the estimates that may enter the blend
    products: np.ndarray  # the cross products of their errors
    coordinates: GraphCoordinates
    graph: DonorGraph


def run_trial(
    encoding: Encoding,
    masked: MaskedCopies,
    learned: dict[str, np.ndarray],
    column: int,
    axes: np.ndarray,
    most_donors: int,
    with_graph: bool,
    rng: np.random.Generator,
) -> ColumnTrial:
    """Fit the graph of `column`, and measure all estimates on the copies that hide it.

    `learned` holds each learner's held-out estimates of all the copies.
    """
    copies = np.flatnonzero(masked.hidden[:, column])[:_MOST_COPIES]
    cells = gather(encoding, masked.copies.completion, learned, copies, column, axes)
    truth, rows = masked.truth[copies, encoding.span(column)], masked.origin[copies]
    first_copies = np.unique(rows, return_index=True)[1]
    n_donors = len(first_copies)
    estimates = {name: cells.estimates[name] for name in TREND}
    shares = blend(error_products(np.array([*estimates.values()]), truth), n_donors)
    trend_shares = dict(zip(TREND, shares.tolist(), strict=True))
    trend = cells.weighted(trend_shares)
    coordinates = GraphCoordinates(axes, trend_shares, _main_axes(trend))
    residuals = DonorResiduals(
        rows, coordinates.locate(cells).astype(np.float32), (truth - trend).astype(np.float32)
    )
    # Copies come in random order, so the earliest are a fair sample.
    donors = residuals.take(first_copies[first_copies <= np.sort(first_copies)[:most_donors][-1]])
    graph, smoothed = DonorGraph.unlearned(donors), np.zeros_like(trend)
    if n_donors >= FEWEST_DONORS:
        estimates = {
            name: part for name, part in cells.estimates.items() if not np.isnan(part).any()
        }
        if with_graph:
            graph, smoothed = learn_graph(donors, residuals, rng)
            estimates[GRAPH] = trend + smoothed
    products = error_products(np.array([*estimates.values()]), truth)
    return ColumnTrial(
        cells, smoothed, truth, n_donors, list(estimates), products, coordinates, graph
    )


def fit_column_models(
    encoding: Encoding, trials: list[ColumnTrial], gap_counts: np.ndarray
) -> list[ColumnModel]:
    """Return each column's blend.

    Its error products are shrunk towards those of all columns, the more so the fewer its donors.
    """
    column_weights = gap_counts if gap_counts.any() else np.ones(len(trials))
    pooled = {
        tried: _pooled_products(trials, column_weights, tried)
        for tried in {tuple(trial.tried) for trial in trials}
    }
    return [
        _column_model(trial, pooled[tuple(trial.tried)], encoding.is_category(column))
        for column, trial in enumerate(trials)
    ]


def _pooled_products(
    trials: list[ColumnTrial], column_weights: np.ndarray, names: tuple[str, ...]
) -> np.ndarray:
    """Return the named estimates' error products, averaged over the columns that tried them all."""
    products, weights = [], []
    for trial, weight in zip(trials, column_weights, strict=True):
        if set(names) <= set(trial.tried):
            positions = [trial.tried.index(name) for name in names]
            products.append(trial.products[np.ix_(positions, positions)])
            weights.append(weight)
    return np.average(products, axis=0, weights=weights if any(weights) else None)


def _column_model(trial: ColumnTrial, pooled: np.ndarray, is_category: bool) -> ColumnModel:
    n_donors = trial.n_donors + _BORROWED_DONORS
    products = (trial.n_donors * trial.products + _BORROWED_DONORS * pooled) / n_donors
    shares = dict(zip(trial.tried, blend(products, n_donors).tolist(), strict=True))
    graph_weight = shares.pop(GRAPH, 0.0)
    for name, share in trial.coordinates.trend_shares.items():
        shares[name] += graph_weight * share
    # Smoothing costs a pass over the donors for every gap, which a tiny weight does not repay.
    graph_weight = graph_weight if graph_weight >= _LEAST_GRAPH_WEIGHT else 0.0
    spread = None
    if not is_category:
        estimate = trial.cells.weighted(shares) + graph_weight * trial.smoothed
        spread = fit_spread(
            estimate[:, 0], trial.truth[:, 0], trial.cells.conditional_variance, trial.n_donors
        )
    return ColumnModel(shares, graph_weight, trial.coordinates, trial.graph, spread)


def _main_axes(trend: np.ndarray) -> np.ndarray:
    """Return the trend's principal axes, scaled to a total variance of about 1."""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(trend.T, bias=True)))
    return directions[:, -_MOST_TREND_AXES:] / np.sqrt(variances.sum() + 1e-3)
