"""Boosted trees for each column with gaps, for the sharp steps and interactions of long tables."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ssi.adaptive.blend import blend, error_products
from ssi.adaptive.encoding import Encoding
from ssi.adaptive.inputs import MOST_COLUMNS, choose_columns
from ssi.adaptive.learners.patterns import number_patterns
from ssi.adaptive.masked_copies import (
    FOLDS,
    IncompleteRows,
    TrainingData,
    draw_patterns,
    hide_response,
)
from ssi.boosting import Booster, Growth
from ssi.boosting.bins import Binned
from ssi.boosting.fitting import fit_to_bins
from ssi.boosting.losses import probabilities
from ssi.numerics.progress import tracked
from ssi.numerics.threads import in_threads
from ssi.storage import stored

# In a shorter table, trees add little to the other estimates but their cost.
FEWEST_ROWS = 4_000

_FEWEST_DONORS = 200
_COPIES_A_DONOR = 6
_MOST_COPIES = 100_000  # of one column's donors
_MOST_CELLS = 20_000_000  # of all columns' copies
_CELLS_A_GAP = 200
_MOST_TARGETS = 2_000_000  # copies times levels
_MOST_GUIDES = 8
_MOST_PROBED, _LEAST_GAIN = 4_000, 0.005
_GROWTH = Growth(leaves=63, rate=0.2, rounds=300, fewest_rows=20)


@stored("adaptive.column_trees")
@dataclass(frozen=True)
class ColumnTrees:
    """One booster for each fold, which predicts a column from the raw `inputs` with their gaps."""

    inputs: np.ndarray
    boosters: list[Booster]
    guides: np.ndarray | None = None  # the column's features whose trend is an extra input

    def estimate(self, rows: IncompleteRows, selected: np.ndarray) -> np.ndarray:
        """Return a number in standard units (n, 1), or a category's probabilities (n, levels)."""
        values = _read_inputs(rows, selected, self.inputs, self.guides)
        binned = self.boosters[0].bins.encode(values)  # all the folds share these bins
        scores = np.zeros((len(selected), self.boosters[0].forest.values.shape[1]))
        for fold, booster in enumerate(self.boosters):
            in_fold = slice(None) if rows.folds is None else rows.folds[selected] == fold
            part = scores[in_fold]
            booster.forest.add_to(part, binned[in_fold])
            scores[in_fold] = part
        if rows.folds is None:
            scores /= FOLDS
        return probabilities(scores) if self.boosters[0].n_classes else scores


@stored("adaptive.trees")
@dataclass(frozen=True)
class Trees:
    columns: dict[int, ColumnTrees]

    def estimate(
        self, encoding: Encoding, rows: IncompleteRows, columns: Collection[int]
    ) -> np.ndarray:
        estimate = np.full(rows.completion.gaps.shape, np.nan)
        for column in self.columns.keys() & set(columns):
            gaps, span = np.flatnonzero(np.isnan(rows.values[:, column])), encoding.span(column)
            if len(gaps):
                predicted = self.columns[column].estimate(rows, gaps)
                estimate[gaps, span] = _as_features(encoding, column, predicted)
        return estimate


def fit_trees(training: TrainingData, rng: np.random.Generator) -> Trees:
    """Fit trees to the raw columns. They store no rows, so they may use rows beyond the sample.

    A column gets none if those of the first fold add little to the estimates that it has.
    """
    gaps, folds = np.isnan(training.table), rng.integers(FOLDS, size=len(training.table))
    folds[training.positions] = training.masked.folds
    streams = rng.spawn(training.n_covariates)

    def fit(column: int, size: int) -> ColumnTrees | None:
        origin, lacking = _copy_donors(training, gaps, column, size, streams[column])
        inputs = choose_columns(training.encoding, training.trend, column)
        values = np.where(lacking[:, inputs], np.nan, training.table[np.ix_(origin, inputs)])
        boosters = _boost(training, column, inputs, values, origin, folds[origin])
        first = next(boosters)
        if _gain(training, column, ColumnTrees(inputs, [first])) < _LEAST_GAIN:
            return None
        return ColumnTrees(inputs, [first, *boosters])

    return _for_each_column(training, training.table, training.wanted, fit)


def fit_guided_trees(training: TrainingData, rng: np.random.Generator) -> Trees:
    """Fit trees that also get the column's trend as an input, as trees learn slopes slowly."""
    encoding, masked = training.encoding, training.masked
    origin = training.positions[masked.origin]
    distinct = np.sort(_distinct(origin, np.isnan(masked.copies.values)))

    def fit(column: int, size: int) -> ColumnTrees:
        is_donor = _is_donor(encoding, training.table[origin[distinct], column], column)
        copies = distinct[masked.hidden[distinct, column] & is_donor][:size]
        inputs, span = choose_columns(encoding, training.trend, column), encoding.span(column)
        guides = span.start + np.argsort(-encoding.variance[span], kind="stable")[:_MOST_GUIDES]
        values = _read_inputs(masked.copies, copies, inputs, guides)
        folds = masked.folds[masked.origin[copies]]
        boosters = list(_boost(training, column, inputs, values, origin[copies], folds))
        return ColumnTrees(inputs, boosters, guides)

    columns, plain = training.wanted, training.learned.get("trees")
    if plain is not None:  # Where those added nothing, these would hardly.
        columns = [j for j in columns if not np.isnan(plain[:, encoding.span(j)]).all()]
    return _for_each_column(training, training.table[training.positions], columns, fit)


def _gain(training: TrainingData, column: int, trees: ColumnTrees) -> float:
    """Return the share of the blend's error in the first fold that these trees would take away."""
    encoding, masked = training.encoding, training.masked
    rows = np.flatnonzero(masked.hidden[:, column] & (masked.copies.folds == 0))[:_MOST_PROBED]
    if len(rows) < _FEWEST_DONORS:
        return np.inf
    completion, cells = masked.copies.completion, (rows, encoding.span(column))
    others = completion.mean, completion.linear, completion.ranked, *training.learned.values()
    own = _as_features(encoding, column, trees.estimate(masked.copies, rows))
    products = error_products(np.array([*(one[cells] for one in others), own]), masked.truth[cells])

    def error(part: np.ndarray) -> float:
        shares = blend(part, len(rows))
        return float(shares @ part @ shares)

    return 1 - error(products) / max(error(products[:-1, :-1]), 1e-12)


def _as_features(encoding: Encoding, column: int, predicted: np.ndarray) -> np.ndarray:
    span = encoding.span(column)
    is_category = encoding.is_category(column)
    return (predicted - encoding.centre[span]) / encoding.scale[span] if is_category else predicted


def _for_each_column(
    training: TrainingData,
    table: np.ndarray,
    wanted: list[int],
    fit: Callable[[int, int], ColumnTrees | None],
) -> Trees:
    """Call `fit(column, most copies)` for the wanted columns with enough donors in `table`."""
    encoding, widths = training.encoding, np.bincount(training.encoding.column)
    columns = [
        column
        for column in (wanted if table.shape[1] > 1 else [])
        if not (encoding.is_category(column) and widths[column] == 1)
        and _is_donor(encoding, table[:, column], column).sum() >= _FEWEST_DONORS
    ]
    gaps = np.isnan(training.table[:, : training.n_covariates]).sum(axis=0)
    cells = min(_CELLS_A_GAP * gaps.sum() or np.inf, _MOST_CELLS)
    most = int(cells // (max(len(training.wanted), 1) * min(table.shape[1], MOST_COLUMNS)))
    sizes = np.minimum(min(most, _MOST_COPIES), _MOST_TARGETS // widths)
    fitted = in_threads(lambda column: fit(column, sizes[column]), columns, training.n_jobs)
    grown = zip(tracked(columns, "Growing trees"), fitted, strict=True)
    return Trees({column: trees for column, trees in grown if trees})


def _boost(
    training: TrainingData,
    column: int,
    inputs: np.ndarray,
    values: np.ndarray,
    origin: np.ndarray,
    folds: np.ndarray,
) -> Iterator[Booster]:
    """Fit a booster for each fold to `values`, the inputs of copies of the rows `origin`."""
    n_levels = np.pad(training.n_levels[inputs], (0, values.shape[1] - len(inputs)))
    target, n_classes = training.encoding.encode_column(training.table[origin, column], column), 0
    if training.encoding.is_category(column):
        target, n_classes = (target > 0).argmax(axis=1), target.shape[1]
    binned = Binned.of(values, n_levels)
    fit = partial(fit_to_bins, binned, target, n_classes, growth=_GROWTH)
    return (fit(held_out=folds == fold) for fold in range(FOLDS))


def _read_inputs(
    rows: IncompleteRows, selected: np.ndarray, inputs: np.ndarray, guides: np.ndarray | None
) -> np.ndarray:
    values = rows.values[np.ix_(selected, inputs)]
    if guides is None:
        return values
    cells = np.ix_(selected, guides)
    return np.hstack([values, rows.completion.linear[cells], rows.completion.ranked[cells]])


def _is_donor(encoding: Encoding, cells: np.ndarray, column: int) -> np.ndarray:
    """Flag the `cells` that are observed, and not of a level too rare to be imputed."""
    if encoding.is_category(column):
        return np.isin(cells, encoding.level[encoding.span(column)])
    return ~np.isnan(cells)


def _copy_donors(
    training: TrainingData, gaps: np.ndarray, column: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `size` copies of donors of `column`: their rows, and their gaps.

    A copy has the gaps of its own row and those of a random receiver.
    """
    donors = np.flatnonzero(_is_donor(training.encoding, training.table[:, column], column))
    origin = np.resize(rng.permutation(donors), min(size, _COPIES_A_DONOR * len(donors)))
    patterns = draw_patterns(gaps[:, : training.n_covariates], gaps[:, column], len(origin), rng)
    lacking = hide_response(patterns, gaps.shape[1], rng) | gaps[origin]
    distinct = _distinct(origin, lacking)
    return origin[distinct], lacking[distinct]


def _distinct(origin: np.ndarray, lacking: np.ndarray) -> np.ndarray:
    """Return the position of one copy from each set of equal copies."""
    return np.unique(number_patterns(lacking) * (origin.max() + 1) + origin, return_index=True)[1]
