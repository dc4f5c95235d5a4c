"""Boosted trees for each column with gaps, for the sharp steps and interactions of long tables."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from ssi.adaptive.encoding import Encoding
from ssi.adaptive.gaussian import number_patterns
from ssi.adaptive.inputs import MOST_COLUMNS, choose_columns
from ssi.adaptive.rehearsal import FOLDS, Lesson, Rows, draw_shapes, hide_response
from ssi.boosting import Booster, Growth, fit_booster
from ssi.boosting.losses import probabilities
from ssi.progress import tracked
from ssi.storage import stored
from ssi.threads import in_threads

# In a shorter table, trees add nothing to the other estimates but their cost.
FEWEST_ROWS = 4_000

_FEWEST_DONORS = 200
_COPIES_A_DONOR = 6
_MOST_COPIES = 100_000  # of one column's donors
_MOST_CELLS = 20_000_000  # of all columns' copies
_MOST_TARGETS = 2_000_000  # copies times levels
_GROWTH = Growth(leaves=63, rate=0.2, rounds=300, fewest_rows=20)


@stored("adaptive.column_trees")
@dataclass(frozen=True)
class ColumnTrees:
    """One booster for each fold, from the raw `inputs`, gaps and all, to the column."""

    inputs: np.ndarray
    boosters: list[Booster]

    def estimate(self, values: np.ndarray, folds: np.ndarray | None) -> np.ndarray:
        """A number in standard units (rows, 1), or a category's probabilities (rows, levels)."""
        # The boosters learned their bins from the same copies.
        binned = self.boosters[0].bins.encode(values[:, self.inputs])
        total = np.zeros((len(values), self.boosters[0].forest.values.shape[1]))
        for fold, booster in enumerate(self.boosters):
            if folds is None:
                booster.forest.add_to(total, binned)
            else:
                part = total[folds == fold]
                booster.forest.add_to(part, binned[folds == fold])
                total[folds == fold] = part
        scores = total / FOLDS if folds is None else total
        return probabilities(scores) if self.boosters[0].n_classes else scores


@stored("adaptive.trees")
@dataclass(frozen=True)
class Trees:
    columns: dict[int, ColumnTrees]

    def estimate(self, encoding: Encoding, rows: Rows, columns: Collection[int]) -> np.ndarray:
        estimate = np.full(rows.completion.gaps.shape, np.nan)
        for column in self.columns.keys() & set(columns):
            gaps = np.flatnonzero(np.isnan(rows.values[:, column]))
            if len(gaps):
                folds = None if rows.folds is None else rows.folds[gaps]
                found = self.columns[column].estimate(rows.values[gaps], folds)
                own = encoding.span(column)
                if encoding.is_category(column):
                    found = (found - encoding.centre[own]) / encoding.scale[own]
                estimate[gaps, own] = found
        return estimate


def fit_trees(lesson: Lesson, rng: np.random.Generator) -> Trees | None:
    """Trees keep no rows, so they learn from the whole table even if the rest takes a sample."""
    table = lesson.table
    if len(table) < FEWEST_ROWS or table.shape[1] == 1:
        return None
    gaps = np.isnan(table)
    columns = [column for column in lesson.wanted if _can_be_learned(lesson, column)]
    folds = rng.integers(FOLDS, size=len(table))
    folds[lesson.positions] = lesson.rehearsal.folds
    most = _MOST_CELLS // (max(len(columns), 1) * min(table.shape[1], MOST_COLUMNS))
    streams = dict(zip(columns, rng.spawn(len(columns)), strict=True))

    def fit(column: int) -> ColumnTrees:
        return _fit_column(lesson, gaps, folds, column, most, streams[column])

    fitted = in_threads(fit, columns, lesson.n_jobs)
    return Trees(dict(zip(tracked(columns, "Growing trees"), fitted, strict=True)))


def _can_be_learned(lesson: Lesson, column: int) -> bool:
    own = lesson.encoding.span(column)
    has_one_level = lesson.encoding.is_category(column) and own.stop - own.start == 1
    return not has_one_level and len(_donors(lesson, column)) >= _FEWEST_DONORS


def _donors(lesson: Lesson, column: int) -> np.ndarray:
    """The rows that have the column, less those with a level too rare to be imputed."""
    cells, encoding = lesson.table[:, column], lesson.encoding
    if encoding.is_category(column):
        return np.flatnonzero(np.isin(cells, encoding.level[encoding.span(column)]))
    return np.flatnonzero(~np.isnan(cells))


def _fit_column(
    lesson: Lesson,
    gaps: np.ndarray,
    folds: np.ndarray,
    column: int,
    most_copies: int,
    rng: np.random.Generator,
) -> ColumnTrees:
    encoding, own = lesson.encoding, lesson.encoding.span(column)
    size = min(most_copies, _MOST_COPIES, _MOST_TARGETS // (own.stop - own.start))
    origin, lacking = _copy_donors(lesson, gaps, column, size, rng)
    inputs = choose_columns(encoding, lesson.trend, column)
    values = np.where(lacking[:, inputs], np.nan, lesson.table[origin[:, None], inputs])
    target, n_classes = encoding.encode_column(lesson.table[origin, column], column), 0
    if encoding.is_category(column):
        target, n_classes = (target > 0).argmax(axis=1), target.shape[1]
    fit = partial(fit_booster, values, lesson.n_levels[inputs], target, n_classes, growth=_GROWTH)
    return ColumnTrees(inputs, [fit(held_out=folds[origin] == fold) for fold in range(FOLDS)])


def _copy_donors(
    lesson: Lesson, gaps: np.ndarray, column: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `size` donors of `column`, and their gaps when given a receiver's as well."""
    donors = rng.permutation(_donors(lesson, column))
    origin = np.resize(donors, min(size, _COPIES_A_DONOR * len(donors)))
    shapes = draw_shapes(gaps[:, : lesson.n_covariates], gaps[:, column], len(origin), rng)
    lacking = hide_response(shapes, gaps.shape[1], rng) | gaps[origin]
    distinct = np.unique(number_patterns(lacking) * len(gaps) + origin, return_index=True)[1]
    return origin[distinct], lacking[distinct]
