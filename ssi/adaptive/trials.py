"""Try every estimate on a column's rehearsed gaps, and write its recipe from how they did."""

from dataclasses import dataclass

import numpy as np

from ssi.adaptive.blend import blend, error_products
from ssi.adaptive.column_model import ColumnModel, GapEstimates, GraphCoordinates, gather
from ssi.adaptive.encoding import Encoding
from ssi.adaptive.estimates import GRAPH, TREND
from ssi.adaptive.learners.graph import DonorGraph, DonorResiduals, learn_graph
from ssi.adaptive.rehearsal import FEWEST_DONORS, Rehearsal
from ssi.adaptive.spread import fit_spread

_MOST_TREND_AXES = 8
_MOST_COPIES = 4_000
_BORROWED_DONORS = 100
_LEAST_GATE = 0.05


@dataclass(frozen=True)
class ColumnTrial:
    """One column's rehearsed gaps, with estimates that never saw their `truth`."""

    cells: GapEstimates
    smoothed: np.ndarray  # (gaps, features) what the graph adds to the trend
    truth: np.ndarray  # (gaps, features)
    n_donors: int
    tried: list[str]  # the estimates that may enter the blend
    products: np.ndarray  # of their errors
    chart: GraphCoordinates
    graph: DonorGraph


def run_trial(
    encoding: Encoding,
    rehearsal: Rehearsal,
    learned: dict[str, np.ndarray],
    column: int,
    axes: np.ndarray,
    most_donors: int,
    with_graph: bool,
    rng: np.random.Generator,
) -> ColumnTrial:
    """Use the copies in which `column` is hidden. `learned` are their held-out estimates."""
    copies = np.flatnonzero(rehearsal.hidden[:, column])[:_MOST_COPIES]
    cells = gather(encoding, rehearsal.copies.completion, learned, copies, column, axes)
    truth, rows = rehearsal.truth[copies, encoding.span(column)], rehearsal.origin[copies]
    first_copies = np.unique(rows, return_index=True)[1]
    n_donors = len(first_copies)
    estimates = {name: cells.estimates[name] for name in TREND}
    shares = blend(error_products(np.array([*estimates.values()]), truth), n_donors)
    trend_shares = dict(zip(TREND, shares.tolist(), strict=True))
    trend = cells.weighted(trend_shares)
    chart = GraphCoordinates(axes, trend_shares, _main_axes(trend))
    nodes = DonorResiduals(
        rows, chart.places(cells).astype(np.float32), (truth - trend).astype(np.float32)
    )
    # Copies come in random order, so the earliest are a fair sample.
    donors = nodes.take(first_copies[first_copies <= np.sort(first_copies)[:most_donors][-1]])
    graph, smoothed = DonorGraph.unlearned(donors), np.zeros_like(trend)
    if n_donors >= FEWEST_DONORS:
        estimates = {
            name: part for name, part in cells.estimates.items() if not np.isnan(part).any()
        }
        if with_graph:
            graph, smoothed = learn_graph(donors, nodes, rng)
            estimates[GRAPH] = trend + smoothed
    products = error_products(np.array([*estimates.values()]), truth)
    return ColumnTrial(cells, smoothed, truth, n_donors, list(estimates), products, chart, graph)


def write_recipes(
    encoding: Encoding, trials: list[ColumnTrial], gap_counts: np.ndarray
) -> list[ColumnModel]:
    """A column with few donors borrows from the others' evidence of which estimates do well."""
    emphasis = gap_counts if gap_counts.any() else np.ones(len(trials))
    common = {
        tried: _common_products(trials, emphasis, tried)
        for tried in {tuple(trial.tried) for trial in trials}
    }
    return [
        _recipe(trial, common[tuple(trial.tried)], encoding.is_category(column))
        for column, trial in enumerate(trials)
    ]


def _common_products(
    trials: list[ColumnTrial], emphasis: np.ndarray, names: tuple[str, ...]
) -> np.ndarray:
    """The mean products of the named estimates' errors, over the columns that tried them all."""
    products, weights = [], []
    for trial, weight in zip(trials, emphasis, strict=True):
        if set(names) <= set(trial.tried):
            places = [trial.tried.index(name) for name in names]
            products.append(trial.products[np.ix_(places, places)])
            weights.append(weight)
    return np.average(products, axis=0, weights=weights if any(weights) else None)


def _recipe(trial: ColumnTrial, common: np.ndarray, is_category: bool) -> ColumnModel:
    n_donors = trial.n_donors + _BORROWED_DONORS
    products = (trial.n_donors * trial.products + _BORROWED_DONORS * common) / n_donors
    shares = dict(zip(trial.tried, blend(products, n_donors).tolist(), strict=True))
    gate = shares.pop(GRAPH, 0.0)
    for name, share in trial.chart.trend_shares.items():
        shares[name] += gate * share
    # Smoothing costs a pass over the donors for every gap, which so small a gate does not repay.
    gate = gate if gate >= _LEAST_GATE else 0.0
    spread = None
    if not is_category:
        estimate = trial.cells.weighted(shares) + gate * trial.smoothed
        spread = fit_spread(
            estimate[:, 0], trial.truth[:, 0], trial.cells.conditional_variance, trial.n_donors
        )
    return ColumnModel(shares, gate, trial.chart, trial.graph, spread)


def _main_axes(trend: np.ndarray) -> np.ndarray:
    """The directions in which the trend varies most, scaled to a total variance of about 1."""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov(trend.T, bias=True)))
    return directions[:, -_MOST_TREND_AXES:] / np.sqrt(variances.sum() + 1e-3)
