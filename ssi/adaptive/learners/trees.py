"""Boosted trees for each column with gaps, for the sharp steps and interactions of long tables."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.inputs import MOST_COLUMNS, choose_columns
from ssi.adaptive.learners.gaussian import number_patterns
from ssi.adaptive.rehearsal import FOLDS, GappyRows, TrainingData, draw_shapes, hide_response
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
_MOST_TARGETS = 2_000_000  # copies times levels
_MOST_GUIDES = 8
_GROWTH = Growth(leaves=63, rate=0.2, rounds=300, fewest_rows=20)


@stored("adaptive.column_trees")
@dataclass(frozen=True)
class ColumnTrees:
    """One booster for each fold, from the raw `inputs`, gaps and all, to the column."""

    inputs: np.ndarray
    boosters: list[Booster]
    guides: np.ndarray | None = None  # the features whose trend is a further input

    def estimate(self, rows: GappyRows, which: np.ndarray) -> np.ndarray:
        """A number in standard units (which, 1), or a category's probabilities (which, levels)."""
        # The boosters learned their bins from the same copies.
        binned = self.boosters[0].bins.encode(_read(rows, which, self.inputs, self.guides))
        scores = np.zeros((len(which), self.boosters[0].forest.values.shape[1]))
        for fold, booster in enumerate(self.boosters):
            own = slice(None) if rows.folds is None else rows.folds[which] == fold
            part = scores[own]
            booster.forest.add_to(part, binned[own])
            scores[own] = part
        if rows.folds is None:
            scores /= FOLDS
        return probabilities(scores) if self.boosters[0].n_classes else scores


@stored("adaptive.trees")
@dataclass(frozen=True)
class Trees:
    columns: dict[int, ColumnTrees]

    def estimate(self, encoding: Encoding, rows: GappyRows, columns: Collection[int]) -> np.ndarray:
        estimate = np.full(rows.completion.gaps.shape, np.nan)
        for column in self.columns.keys() & set(columns):
            gaps, own = np.flatnonzero(np.isnan(rows.values[:, column])), encoding.span(column)
            if len(gaps):
                found = self.columns[column].estimate(rows, gaps)
                if encoding.is_category(column):
                    found = (found - encoding.centre[own]) / encoding.scale[own]
                estimate[gaps, own] = found
        return estimate


def fit_trees(lesson: TrainingData, rng: np.random.Generator) -> Trees:
    """Trees on the raw columns. They keep no rows, so they learn from more than the sample."""
    gaps, folds = np.isnan(lesson.table), rng.integers(FOLDS, size=len(lesson.table))
    folds[lesson.positions] = lesson.rehearsal.folds
    streams = rng.spawn(lesson.n_covariates)

    def fit(column: int, size: int) -> ColumnTrees:
        origin, lacking = _copy_donors(lesson, gaps, column, size, streams[column])
        inputs = choose_columns(lesson.encoding, lesson.trend, column)
        values = np.where(lacking[:, inputs], np.nan, lesson.table[np.ix_(origin, inputs)])
        return ColumnTrees(inputs, _boost(lesson, column, inputs, values, origin, folds[origin]))

    return _for_each_column(lesson, lesson.table, fit)


def fit_guided_trees(lesson: TrainingData, rng: np.random.Generator) -> Trees:
    """Trees that read the column's trend too, which spares them slopes that take many steps."""
    encoding, rehearsal = lesson.encoding, lesson.rehearsal
    origin = lesson.positions[rehearsal.origin]
    distinct = np.sort(_distinct(origin, np.isnan(rehearsal.copies.values)))

    def fit(column: int, size: int) -> ColumnTrees:
        is_donor = _is_donor(encoding, lesson.table[origin[distinct], column], column)
        copies = distinct[rehearsal.hidden[distinct, column] & is_donor][:size]
        inputs, own = choose_columns(encoding, lesson.trend, column), encoding.span(column)
        guides = own.start + np.argsort(-encoding.variance[own], kind="stable")[:_MOST_GUIDES]
        values = _read(rehearsal.copies, copies, inputs, guides)
        folds = rehearsal.folds[rehearsal.origin[copies]]
        boosters = _boost(lesson, column, inputs, values, origin[copies], folds)
        return ColumnTrees(inputs, boosters, guides)

    return _for_each_column(lesson, lesson.table[lesson.positions], fit)


def _for_each_column(
    lesson: TrainingData, table: np.ndarray, fit: Callable[[int, int], ColumnTrees]
) -> Trees:
    """Call `fit(column, most copies)` for the wanted columns with enough donors in `table`."""
    encoding, widths = lesson.encoding, np.bincount(lesson.encoding.column)
    columns = [
        column
        for column in (lesson.wanted if table.shape[1] > 1 else [])
        if not (encoding.is_category(column) and widths[column] == 1)
        and _is_donor(encoding, table[:, column], column).sum() >= _FEWEST_DONORS
    ]
    most = _MOST_CELLS // (max(len(columns), 1) * min(table.shape[1], MOST_COLUMNS))
    sizes = np.minimum(min(most, _MOST_COPIES), _MOST_TARGETS // widths)
    fitted = in_threads(lambda column: fit(column, sizes[column]), columns, lesson.n_jobs)
    return Trees(dict(zip(tracked(columns, "Growing trees"), fitted, strict=True)))


def _boost(
    lesson: TrainingData,
    column: int,
    inputs: np.ndarray,
    values: np.ndarray,
    origin: np.ndarray,
    folds: np.ndarray,
) -> list[Booster]:
    """`values` are read from copies of the table's rows `origin`."""
    n_levels = np.pad(lesson.n_levels[inputs], (0, values.shape[1] - len(inputs)))
    target, n_classes = lesson.encoding.encode_column(lesson.table[origin, column], column), 0
    if lesson.encoding.is_category(column):
        target, n_classes = (target > 0).argmax(axis=1), target.shape[1]
    binned = Binned.of(values, n_levels)
    fit = partial(fit_to_bins, binned, target, n_classes, growth=_GROWTH)
    return [fit(held_out=folds == fold) for fold in range(FOLDS)]


def _read(
    rows: GappyRows, which: np.ndarray, inputs: np.ndarray, guides: np.ndarray | None
) -> np.ndarray:
    values = rows.values[np.ix_(which, inputs)]
    if guides is None:
        return values
    cells = np.ix_(which, guides)
    return np.hstack([values, rows.completion.linear[cells], rows.completion.ranked[cells]])


def _is_donor(encoding: Encoding, cells: np.ndarray, column: int) -> np.ndarray:
    """Which `cells` are observed, and not of a level too rare to be imputed."""
    if encoding.is_category(column):
        return np.isin(cells, encoding.level[encoding.span(column)])
    return ~np.isnan(cells)


def _copy_donors(
    lesson: TrainingData, gaps: np.ndarray, column: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `size` donors of `column`, and their gaps when given a receiver's as well."""
    donors = np.flatnonzero(_is_donor(lesson.encoding, lesson.table[:, column], column))
    origin = np.resize(rng.permutation(donors), min(size, _COPIES_A_DONOR * len(donors)))
    shapes = draw_shapes(gaps[:, : lesson.n_covariates], gaps[:, column], len(origin), rng)
    lacking = hide_response(shapes, gaps.shape[1], rng) | gaps[origin]
    distinct = _distinct(origin, lacking)
    return origin[distinct], lacking[distinct]


def _distinct(origin: np.ndarray, lacking: np.ndarray) -> np.ndarray:
    """One of each set of equal copies."""
    return np.unique(number_patterns(lacking) * (origin.max() + 1) + origin, return_index=True)[1]
