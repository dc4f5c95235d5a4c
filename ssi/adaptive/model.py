"""The fitted adaptive model on typed arrays: learning it, and filling gaps with it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssi.adaptive.encoding import Encoding, fit_encoding
from ssi.adaptive.network import Network, fit_network
from ssi.adaptive.recipe import FEWEST_DONORS, Cells, Recipe, choose_axes, fit_recipe, gather
from ssi.adaptive.rehearsal import rehearse
from ssi.adaptive.trend import Trend, fit_trend
from ssi.graph.nodes import choose_nodes
from ssi.graph.threads import in_threads, spans
from ssi.progress import tracked
from ssi.storage import stored

_MOST_ROWS = 40_000
_MOST_CELLS = 2_000_000
_DONORS = (200, 1_500)
_PAIRS = 1e8  # rows times donors, which bounds the cost of smoothing a column
_CHUNK_ENTRIES = 100_000
_LEAST_CHUNK_ROWS = 1_000


@stored("adaptive.model")
@dataclass(frozen=True)
class Model:
    """Its tables have the covariates, and then the response if the fit had one."""

    values: np.ndarray  # the rows that it learned from
    positions: np.ndarray  # where they stood in the fitted table
    weights: np.ndarray  # how many rows each stands for, scaled to a mean of 1
    encoding: Encoding
    trend: Trend
    network: Network | None
    recipes: list[Recipe]  # one for each covariate

    def cells(self, values: np.ndarray) -> Iterator[tuple[int, np.ndarray, Cells]]:
        """Yield each covariate that has gaps, with its receivers and what is known of them."""
        completion = self.trend.complete(self.encoding, self.encoding.encode(values))
        curve = completion.mean
        if self.network is not None:
            curve = self.network.predict(self.encoding, completion)
        for column, recipe in enumerate(self.recipes):
            rows = np.flatnonzero(np.isnan(values[:, column]))
            if len(rows):
                yield (
                    column,
                    rows,
                    gather(self.encoding, completion, curve, rows, column, recipe.axes),
                )

    def chunks(self, values: np.ndarray) -> list[np.ndarray]:
        """The rows that lack a covariate, in pieces small enough to work on at once."""
        receivers = np.flatnonzero(np.isnan(values[:, : len(self.recipes)]).any(axis=1))
        size = max(_LEAST_CHUNK_ROWS, _CHUNK_ENTRIES // len(self.encoding.column))
        return [receivers[span] for span in spans(len(receivers), size)]

    def fill(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the covariates of `values` with their gaps filled."""
        filled = values[:, : len(self.recipes)].copy()

        def fill_chunk(chunk: np.ndarray) -> None:
            for column, rows, cells in self.cells(values[chunk]):
                estimate = self.recipes[column].estimate(cells)
                filled[chunk[rows], column] = self.encoding.decode(estimate, column)

        chunks = self.chunks(values)
        for _ in zip(
            tracked(chunks, "Imputing"), in_threads(fill_chunk, chunks, n_jobs), strict=True
        ):
            pass
        return filled


def fit_model(
    table: np.ndarray,
    n_levels: np.ndarray,
    n_covariates: int,
    parts: frozenset[str],
    rng: np.random.Generator,
    n_jobs: int | None,
) -> Model:
    """Learn from `table`, or from a sample of it. `parts` may hold "curve" and "graph"."""
    sample = choose_nodes(table, min(_MOST_ROWS, _MOST_CELLS // table.shape[1]))
    values, weights = sample.points, sample.mass / sample.mass.mean()
    encoding = fit_encoding(values, n_levels)
    trend = fit_trend(encoding, encoding.encode(values), weights)
    rehearsal = rehearse(encoding, values, weights, n_covariates, rng, n_jobs)
    network, curve = None, rehearsal.completion.mean
    if "curve" in parts and len(np.unique(rehearsal.origin)) >= FEWEST_DONORS:
        network = fit_network(encoding, rehearsal, n_covariates, rng)
        curve = network.predict_held_out(encoding, rehearsal)
    most_donors = int(np.clip(_PAIRS / len(table), *_DONORS))
    streams = rng.spawn(n_covariates)

    def fit_column(column: int) -> Recipe:
        axes = choose_axes(encoding, trend.ranked.covariance, column)
        return fit_recipe(
            encoding, rehearsal, curve, column, axes, most_donors, parts, streams[column]
        )

    recipes = list(in_threads(fit_column, range(n_covariates), n_jobs))
    return Model(values, sample.positions, weights, encoding, trend, network, recipes)
