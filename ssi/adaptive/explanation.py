"""Why a gap got its value: its spread, its donors, and the covariates that mattered."""

from collections.abc import Iterator

import numpy as np

from ssi.adaptive.learners.graph import DonorGraph
from ssi.adaptive.model import AdaptiveModel
from ssi.data.table import ColumnExplanation

_PROBES = 6_000
_FEWEST_PROBES = 30


def explain_gaps(
    model: AdaptiveModel, values: np.ndarray, n_levels: np.ndarray, n_donors: int
) -> Iterator[ColumnExplanation]:
    encoding = model.encoding
    for chunk in model.chunks(values):
        for column, rows, cells in model.cells(values[chunk]):
            recipe, own = model.recipes[column], encoding.span(column)
            estimate, spread, shares = recipe.estimate(cells), None, None
            if recipe.spread is None:
                shares = np.zeros((len(rows), n_levels[column]))
                shares[:, encoding.level[own]] = encoding.probabilities(estimate, column)
            else:
                spread = (
                    recipe.spread.of(estimate[:, 0], cells.conditional_variance)
                    * encoding.scale[own]
                )
            donors, weights = _nearest(recipe.graph, recipe.chart.places(cells), n_donors)
            filled = encoding.decode(estimate, column)
            yield ColumnExplanation(
                column, chunk[rows], filled, spread, shares, model.positions[donors], weights
            )


def _nearest(graph: DonorGraph, places: np.ndarray, n_donors: int) -> tuple[np.ndarray, np.ndarray]:
    """Each receiver's most strongly tied donors, with their shares of all its ties."""
    n_donors = min(n_donors, len(graph.donors.rows))
    donors, weights = [], []
    for tile in graph.tiles(len(places)):
        logs = graph.log_ties(places[tile])
        # Relative to the nearest donor, so that an outlier's ties do not all round to 0.
        ties = np.exp(logs - logs.max(axis=1, keepdims=True))
        best = np.argpartition(-logs, n_donors - 1, axis=1)[:, :n_donors]
        best = np.take_along_axis(best, np.argsort(-np.take_along_axis(logs, best, 1)), 1)
        donors.append(graph.donors.rows[best])
        weights.append(np.take_along_axis(ties, best, 1) / ties.sum(axis=1, keepdims=True))
    return np.vstack(donors), np.vstack(weights)


def measure_relevance(model: AdaptiveModel) -> np.ndarray:
    """How far each covariate's estimates move when another column is shuffled among its rows.

    The result is (covariates, columns): a root mean square, in standard deviations for a number.
    A covariate without gaps has a row of NaN.
    """
    rng = np.random.default_rng(0)
    probes = _probes(model, rng)
    n_columns = probes.shape[1]
    relevance = np.full((len(model.recipes), n_columns), np.nan)
    if not len(probes):
        return relevance
    before = _estimates(model, probes)
    for shuffled in range(n_columns):
        changed, cells = probes.copy(), model.values[:, shuffled]
        seen = ~np.isnan(probes[:, shuffled])
        changed[seen, shuffled] = rng.choice(cells[~np.isnan(cells)], size=seen.sum())
        for column, after in _estimates(model, changed).items():
            squares = ((after - before[column]) ** 2).sum(axis=1)
            relevance[column, shuffled] = np.sqrt(squares.mean())
    return relevance


def _probes(model: AdaptiveModel, rng: np.random.Generator) -> np.ndarray:
    """A sample of the fitted receivers, with some for every covariate that has gaps."""
    values = rng.permutation(model.values)
    gaps = np.isnan(values[:, : len(model.recipes)])
    wanted = max(_FEWEST_PROBES, _PROBES // values.shape[1] // 2)
    return values[(gaps & (gaps.cumsum(axis=0) <= wanted)).any(axis=1)]


def _estimates(model: AdaptiveModel, values: np.ndarray) -> dict[int, np.ndarray]:
    return {j: model.recipes[j].estimate(cells) for j, _, cells in model.cells(values)}
