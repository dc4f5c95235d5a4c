"""Multiple imputation: a row's gaps are drawn one after another, each given those before it.

The sampler is fitted to new masked copies when it is needed, so a model stores nothing for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssi.adaptive.draws.matching import Donors, Matcher, find_copied_column, fit_matcher
from ssi.adaptive.draws.partial_draw import PartialDraw, point_estimates
from ssi.adaptive.draws.regressions import (
    BootstrapShift,
    ColumnCopies,
    ResidualRegression,
    fit_bootstrap_shift,
    fit_residual_regression,
)
from ssi.adaptive.draws.scales import ScoreScale, fit_draw_scale
from ssi.adaptive.inputs import choose_columns
from ssi.adaptive.masked_copies import MaskedCopies, mask_copies_like
from ssi.adaptive.model import AdaptiveModel
from ssi.adaptive.people import People, informed_copies
from ssi.numerics.progress import tracked
from ssi.numerics.threads import quiet_libraries

_MOST_COPIES_A_COLUMN = 8_000


@dataclass(frozen=True)
class _Step:
    """How one column is drawn."""

    column: int
    regression: ResidualRegression
    axes: np.ndarray
    bootstrap: BootstrapShift
    matcher: Matcher | None  # None for a category

    def draw(
        self, table: np.ndarray, partial: PartialDraw, shift: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Fill the column's gaps in `table`. `shift` is this table's draw from the `bootstrap`."""
        encoding, span = partial.encoding, partial.encoding.span(self.column)
        rows = np.flatnonzero(np.isnan(table[:, self.column]))
        if not len(rows):
            return
        predictors = partial.predictors(rows, self.column, self.axes)
        centres = self.regression.centres(partial, rows) + shift[0] + predictors[:, 1:] @ shift[1:]
        if self.matcher is None:
            shares = encoding.probabilities(centres, self.column)
            passed = shares.cumsum(axis=1)[:, :-1] < rng.random((len(rows), 1))
            values = encoding.level[span][passed.sum(axis=1)]
        else:
            values = self.matcher.draw(centres[:, 0], predictors, table[rows], rng)
        table[rows, self.column] = values
        partial.record(rows, self.regression.draw_scale, values)


@dataclass(frozen=True)
class Sampler:
    model: AdaptiveModel
    steps: list[_Step]

    def tables(
        self,
        values: np.ndarray,
        m: int,
        rng: np.random.Generator,
        people: People | None = None,
        places: np.ndarray | None = None,
    ) -> Iterator[np.ndarray]:
        """Yield `m` completions of the covariates of `values`.

        These must be the rows that the sampler was fitted for, or some of them. With `people`, a
        person's rows are drawn in turn, each given the earlier ones. If only some rows are drawn,
        `places` has their positions among `people`, and they are given only the observed cells.
        """
        model, chunks = self.model, self.model.chunks(values)
        if people and places is None:
            rounds = people.rounds()
            chunks = [c[rounds[c] == turn] for turn in np.unique(rounds) for c in chunks]
            chunks = list(filter(len, chunks))
        by_chunk = [
            point_estimates(model, model.rows(values[c]), np.isnan(values[c])) for c in chunks
        ]
        for _ in tracked(range(m), "Drawing tables"):
            drawn = values[:, : len(model.recipes)].copy()
            shifts = [step.bootstrap.draw(rng) for step in self.steps]
            for chunk, estimates in zip(chunks, by_chunk, strict=True):
                table = drawn[chunk]
                if people:
                    rows, known = (
                        (chunk, drawn) if places is None else (places[chunk], people.values)
                    )
                    estimates = people.informed(estimates, rows, np.isnan(table), known)
                partial = PartialDraw(model.encoding, estimates)
                for step, shift in zip(self.steps, shifts, strict=True):
                    step.draw(table, partial, shift, rng)
                drawn[chunk] = table
            yield drawn


@quiet_libraries()
def fit_sampler(
    model: AdaptiveModel, values: np.ndarray, rng: np.random.Generator, people: People | None = None
) -> Sampler:
    """Learn to draw the covariates that have gaps in `values`."""
    encoding, n_covariates = model.encoding, len(model.recipes)
    has_gaps = np.isnan(values[:, :n_covariates]).any(axis=0)
    if not has_gaps.any():
        return Sampler(model, [])
    # How gaps correlate depends on what else a row has, above all on whether it has its response.
    # So the copies are given the patterns of these very rows.
    receivers = np.isnan(values[np.concatenate(model.chunks(values))])
    masked = mask_copies_like(receivers, encoding, model.values, model.weights, model.folds, rng)
    asked = masked.hidden[:, :n_covariates] & has_gaps
    estimates = point_estimates(model, masked.copies, asked, masked.origin)
    if people:
        estimates = informed_copies(model, masked, estimates, people, rng)
    partial = PartialDraw(encoding, estimates)
    # Columns with more donors go first, so that a later one's donors mostly have the earlier ones.
    order = np.lexsort((np.isnan(model.values[:, :n_covariates]).sum(axis=0), has_gaps))
    steps = [
        _learn_step(model, masked, partial, column, order[:position], rng)
        for position, column in enumerate(order.tolist())
        if has_gaps[column]
    ]
    return Sampler(model, steps)


def _learn_step(
    model: AdaptiveModel,
    masked: MaskedCopies,
    partial: PartialDraw,
    column: int,
    before: np.ndarray,
    rng: np.random.Generator,
) -> _Step:
    """Fit one column's step to the copies that hide it, then record their true values."""
    encoding, axes = model.encoding, model.recipes[column].chart.axes
    all_copies = np.flatnonzero(masked.hidden[:, column])
    truth = model.values[masked.origin[all_copies], column]
    estimates = partial.estimates[all_copies, encoding.span(column)]
    draw_scale = fit_draw_scale(encoding, column, model.values[:, column], estimates, truth)
    copies = all_copies[:_MOST_COPIES_A_COLUMN]
    rows = masked.origin[copies]
    sample = ColumnCopies(copies, rows, masked.folds[rows], truth[: len(copies)])
    related = np.intersect1d(before, choose_columns(encoding, model.trend, column))
    regression = fit_residual_regression(partial, draw_scale, related, sample)
    centres = regression.centres(partial, copies)
    predictors = partial.predictors(copies, column, axes)
    residuals = draw_scale.measure(sample.truth) - centres
    bootstrap = fit_bootstrap_shift(predictors[:, 1:], residuals, sample)
    matcher = None
    if isinstance(draw_scale, ScoreScale):
        donors = Donors(rows, sample.truth, centres[:, 0], predictors)
        numbers = {j: model.values[rows, j] for j in related if not encoding.is_category(j)}
        matcher = fit_matcher(draw_scale.scale, donors, find_copied_column(donors, numbers), rng)
    partial.record(all_copies, draw_scale, truth)
    return _Step(column, regression, axes, bootstrap, matcher)
