"""The fitted adaptive model on typed arrays: learning it, and filling gaps with it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssi.adaptive.encoding import Encoding, fit_encoding
from ssi.adaptive.network import Network, fit_network
from ssi.adaptive.recipe import Cells, Recipe, gather
from ssi.adaptive.rehearsal import rehearse
from ssi.adaptive.trend import Trend, fit_trend
from ssi.adaptive.trials import FEWEST_DONORS, Trial, choose_axes, run_trial, write_recipes
from ssi.sampling import choose_nodes
from ssi.storage import stored
from ssi.threads import in_blocks, in_threads, quiet_libraries, spans

_MOST_ROWS = 40_000
_MOST_CELLS = 2_000_000
_DONORS = (200, 1_500)
_PAIRS = 1e8  # rows times donors, which bounds the cost of smoothing a column
_CHUNK_ENTRIES = 300_000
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
                cells = gather(self.encoding, completion, curve, rows, column, recipe.chart.axes)
                yield column, rows, cells

    def chunks(self, values: np.ndarray) -> list[np.ndarray]:
        """The rows that lack a covariate, in pieces small enough to work on at once."""
        receivers = np.flatnonzero(np.isnan(values[:, : len(self.recipes)]).any(axis=1))
        size = max(_LEAST_CHUNK_ROWS, _CHUNK_ENTRIES // len(self.encoding.column))
        return [receivers[span] for span in spans(len(receivers), size)]

    def fill(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the covariates of `values` with their gaps filled."""
        filled = values[:, : len(self.recipes)].copy()
        for rows, chunk in in_blocks(self._fill_chunk, values, self.chunks(values), n_jobs):
            filled[rows] = chunk
        return filled

    def _fill_chunk(self, values: np.ndarray) -> np.ndarray:
        filled = values[:, : len(self.recipes)].copy()
        for column, rows, cells in self.cells(values):
            estimate = self.recipes[column].estimate(cells)
            filled[rows, column] = self.encoding.decode(estimate, column)
        return filled


@quiet_libraries()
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
    gap_counts = np.isnan(table[:, :n_covariates]).sum(axis=0)

    def try_column(column: int) -> Trial:
        # A complete column is not worth a learned graph, unless the whole table is complete and
        # so was fitted only for the sake of new rows.
        own = parts if gap_counts[column] or not gap_counts.any() else parts - {"graph"}
        axes = choose_axes(encoding, trend.ranked.covariance, column)
        return run_trial(
            encoding, rehearsal, curve, column, axes, most_donors, own, streams[column]
        )

    trials = list(in_threads(try_column, range(n_covariates), n_jobs))
    recipes = write_recipes(encoding, trials, gap_counts)
    return Model(values, sample.positions, weights, encoding, trend, network, recipes)
