"""Why a gap got its value: its spread, its donors, and the covariates that mattered."""

from collections.abc import Iterator

import numpy as np

from ssi.adaptive.learners.graph import DonorGraph
from ssi.adaptive.model import AdaptiveModel
from ssi.data.table import ColumnExplanation

_SAMPLE_CELLS = 6_000
_FEWEST_RECEIVERS = 30


def explain_gaps(
    model: AdaptiveModel, values: np.ndarray, n_levels: np.ndarray, n_donors: int
) -> Iterator[ColumnExplanation]:
    encoding = model.encoding
    for chunk in model.chunks(values):
        for column, rows, cells in model.cells(values[chunk]):
            column_model, span = model.recipes[column], encoding.span(column)
            estimate, spread, shares = column_model.estimate(cells), None, None
            if column_model.spread is None:
                shares = np.zeros((len(rows), n_levels[column]))
                shares[:, encoding.level[span]] = encoding.probabilities(estimate, column)
            else:
                spread = column_model.spread.of(estimate[:, 0], cells.conditional_variance)
                spread = spread * encoding.scale[span]
            points = column_model.chart.locate(cells)
            donors, weights = _nearest(column_model.graph, points, n_donors)
            filled = encoding.decode(estimate, column)
            yield ColumnExplanation(
                column, chunk[rows], filled, spread, shares, model.positions[donors], weights
            )


def _nearest(graph: DonorGraph, points: np.ndarray, n_donors: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each receiver's heaviest donors, and their shares of its total weight."""
    n_donors = min(n_donors, len(graph.donors.rows))
    donors, weights = [], []
    for tile in graph.tiles(len(points)):
        log_weights = graph.log_weights(points[tile])
        # Relative to the nearest donor, so that an outlier's weights do not all round to 0.
        relative = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        best = np.argpartition(-log_weights, n_donors - 1, axis=1)[:, :n_donors]
        best = np.take_along_axis(best, np.argsort(-np.take_along_axis(log_weights, best, 1)), 1)
        donors.append(graph.donors.rows[best])
        weights.append(np.take_along_axis(relative, best, 1) / relative.sum(axis=1, keepdims=True))
    return np.vstack(donors), np.vstack(weights)


def measure_relevance(model: AdaptiveModel) -> np.ndarray:
    """Return permutation importances: how far estimates move when another column is shuffled.

    The result is (covariates, columns): a root mean square, in standard deviations for a number. A
    covariate without gaps has a row of NaN.
    """
    rng = np.random.default_rng(0)
    receivers = _sample_receivers(model, rng)
    n_columns = receivers.shape[1]
    relevance = np.full((len(model.recipes), n_columns), np.nan)
    if not len(receivers):
        return relevance
    before = _estimates(model, receivers)
    for shuffled in range(n_columns):
        changed, cells = receivers.copy(), model.values[:, shuffled]
        seen = ~np.isnan(receivers[:, shuffled])
        changed[seen, shuffled] = rng.choice(cells[~np.isnan(cells)], size=seen.sum())
        for column, after in _estimates(model, changed).items():
            squares = ((after - before[column]) ** 2).sum(axis=1)
            relevance[column, shuffled] = np.sqrt(squares.mean())
    return relevance


def _sample_receivers(model: AdaptiveModel, rng: np.random.Generator) -> np.ndarray:
    """Return a sample of the fitted receivers, with some for every covariate that has gaps."""
    values = rng.permutation(model.values)
    gaps = np.isnan(values[:, : len(model.recipes)])
    wanted = max(_FEWEST_RECEIVERS, _SAMPLE_CELLS // values.shape[1] // 2)
    return values[(gaps & (gaps.cumsum(axis=0) <= wanted)).any(axis=1)]


def _estimates(model: AdaptiveModel, values: np.ndarray) -> dict[int, np.ndarray]:
    return {j: model.recipes[j].estimate(cells) for j, _, cells in model.cells(values)}
