"""The fitted adaptive model on typed arrays: learning it, and filling gaps with it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import InitVar, dataclass, field

import numpy as np

from ssi.adaptive.column_model import ColumnModel, GapEstimates, gather
from ssi.adaptive.encoding import Encoding, fit_encoding
from ssi.adaptive.estimates import GRAPH, LEARNERS, TREES, Learner
from ssi.adaptive.inputs import choose_axes
from ssi.adaptive.learners.trees import FEWEST_ROWS
from ssi.adaptive.learners.trend import Trend, fit_trend
from ssi.adaptive.masked_copies import IncompleteRows, TrainingData, complete_copies, mask_copies
from ssi.adaptive.trials import ColumnTrial, fit_column_models, run_trial
from ssi.data.sampling import choose_nodes
from ssi.numerics.threads import in_blocks, in_threads, quiet_libraries, spans, worthwhile
from ssi.storage import stored

_MOST_ROWS = 40_000
_MOST_CELLS = 2_000_000
_MINOR_SHARE = 0.05  # of all gaps
_DONORS = (200, 1_500)
_PAIRS = 1e8  # rows times donors, which bounds the cost of smoothing a column
_CHUNK_ENTRIES = 300_000
_LEAST_CHUNK_ROWS = 1_000
_FEWEST_CELLS_FOR_THREADS = 5_000  # With fewer, threads mostly wait for the interpreter.


@stored("adaptive.model")
@dataclass(frozen=True)
class AdaptiveModel:
    """A fitted model. Its arrays hold the covariates, and then the response if the fit had one."""

    values: np.ndarray  # the rows that it learned from
    positions: np.ndarray  # where they stood in the fitted table
    weights: np.ndarray  # how many rows each stands for, scaled to a mean of 1
    encoding: Encoding
    trend: Trend
    recipes: list[ColumnModel]  # the model of each covariate
    learners: dict[str, Learner] = field(default_factory=dict)
    folds: np.ndarray | None = None  # of the rows that it learned from; format 1 did not keep them
    key: np.ndarray | None = None  # a number for the person of each of those rows
    # For the columns that a person's other rows inform, the weights that `People` applies.
    person_weights: dict[int, np.ndarray] = field(default_factory=dict)
    network: InitVar[Learner | None] = None  # where format 1 kept its one learner

    def __post_init__(self, network: Learner | None) -> None:
        if network is not None:
            self.learners["curve"] = network

    def shares(self) -> dict[str, float]:
        """Return the mean weight of each kind of learner, and the graph's, over the fitted gaps."""
        gaps = np.isnan(self.values[:, : len(self.recipes)]).sum(axis=0)
        weights = [model.shares | {GRAPH: model.gate} for model in self.recipes]
        kinds: dict[str, float] = defaultdict(float)
        for name in (*LEARNERS, GRAPH):
            total = gaps @ [shares.get(name, 0.0) for shares in weights]
            kinds[name.split()[-1]] += float(total / max(gaps.sum(), 1))
        return kinds

    def rows(self, values: np.ndarray) -> IncompleteRows:
        completion = self.trend.complete(self.encoding, self.encoding.encode(values))
        return IncompleteRows(values, completion)

    def cells(self, values: np.ndarray) -> Iterator[tuple[int, np.ndarray, GapEstimates]]:
        """Yield each covariate that has gaps, with its receivers and their estimates."""
        return self.cells_of(self.rows(values), np.isnan(values))

    def cells_of(
        self, rows: IncompleteRows, asked: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, GapEstimates]]:
        """Like `cells`, but only for the gaps that `asked` (rows, columns) flags."""
        learned = {}
        for name, learner in self.learners.items():
            columns = [j for j, model in enumerate(self.recipes) if model.shares.get(name)]
            learned[name] = learner.estimate(self.encoding, rows, columns)
        for column, model in enumerate(self.recipes):
            receivers, axes = np.flatnonzero(asked[:, column]), model.chart.axes
            if len(receivers):
                cells = gather(self.encoding, rows.completion, learned, receivers, column, axes)
                yield column, receivers, cells

    def chunks(self, values: np.ndarray) -> list[np.ndarray]:
        """Return the rows that lack a covariate, in chunks small enough to work on at once."""
        receivers = np.flatnonzero(np.isnan(values[:, : len(self.recipes)]).any(axis=1))
        size = max(_LEAST_CHUNK_ROWS, _CHUNK_ENTRIES // len(self.encoding.column))
        return [receivers[span] for span in spans(len(receivers), size)]

    def fill(self, values: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return the covariates of `values` with their gaps filled."""
        filled = values[:, : len(self.recipes)].copy()
        for rows, chunk in in_blocks(self._fill_chunk, values, self.chunks(values), n_jobs):
            filled[rows] = chunk
        return filled

    def fill_held_out(self, hidden: np.ndarray) -> np.ndarray:
        """Return its own rows' covariates, filled by other folds after `hidden` cells are taken.

        Rows that lose no cell get their column's least value in each gap.
        """
        assert self.folds is not None
        origin, values = np.flatnonzero(hidden.any(axis=1)), self.values[:, : len(self.recipes)]
        filled = np.where(np.isnan(values), np.nanmin(values, axis=0), values)
        given = self.encoding, self.values, self.weights, self.folds
        copies = complete_copies(*given, origin, hidden[origin], None).copies
        for column, rows, cells in self.cells_of(copies, np.isnan(copies.values)):
            estimate = self.recipes[column].estimate(cells, origin[rows])
            filled[origin[rows], column] = self.encoding.decode(estimate, column)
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
) -> AdaptiveModel:
    """Fit to `table`, or to a sample of it. `parts` names the learners to blend with the trend."""
    sample = choose_nodes(table, min(_MOST_ROWS, _MOST_CELLS // table.shape[1]))
    values, weights = sample.points, sample.mass / sample.mass.mean()
    n_jobs = worthwhile(n_jobs, values.size >= _FEWEST_CELLS_FOR_THREADS)
    encoding = fit_encoding(values, n_levels)
    trend = fit_trend(encoding, encoding.encode(values), weights)
    is_quick = len(table) >= FEWEST_ROWS and parts.isdisjoint(TREES)  # They were turned off.
    masked = mask_copies(encoding, values, weights, n_covariates, rng, n_jobs, is_quick)
    gap_counts = np.isnan(table[:, :n_covariates]).sum(axis=0)
    wanted = _wanted(gap_counts)
    training = TrainingData(
        table, n_levels, n_covariates, wanted, sample.positions, encoding, trend, masked, n_jobs
    )
    learners = {}
    for name, fit in LEARNERS.items():
        if name in parts and (learner := fit(training, rng)) is not None:
            learners[name] = learner
            training.learned[name] = learner.estimate(encoding, masked.copies, range(n_covariates))
    trials = _run_trials(training, GRAPH in parts, rng)
    column_models = fit_column_models(encoding, trials, gap_counts)
    return AdaptiveModel(
        values, sample.positions, weights, encoding, trend, column_models, learners, masked.folds
    )


def _wanted(gap_counts: np.ndarray) -> list[int]:
    """Return the columns that are worth models of their own: all but those with the fewest gaps.

    A complete table was fitted only for the sake of new rows, so all of its columns are.
    """
    ordered = np.sort(gap_counts)
    least = ordered[ordered.cumsum().searchsorted(_MINOR_SHARE * ordered.sum())]
    return np.flatnonzero(gap_counts >= least).tolist()


def _run_trials(
    training: TrainingData, with_graph: bool, rng: np.random.Generator
) -> list[ColumnTrial]:
    encoding, masked, columns = training.encoding, training.masked, range(training.n_covariates)
    most_donors = int(np.clip(_PAIRS / len(training.table), *_DONORS))
    streams = rng.spawn(len(columns))

    def try_column(column: int) -> ColumnTrial:
        axes = choose_axes(encoding, training.trend, column)
        graph = with_graph and column in training.wanted
        return run_trial(
            encoding, masked, training.learned, column, axes, most_donors, graph, streams[column]
        )

    return list(in_threads(try_column, columns, training.n_jobs))
