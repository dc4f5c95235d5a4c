"""Multiple imputation: a row's gaps are drawn one after another, each given those before it.

What a draw does is learned from a fresh rehearsal, so a fitted model stores nothing for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ssi.adaptive.draws.matching import Donors, Matcher, find_copied_column, fit_matcher
from ssi.adaptive.draws.partial_draw import PartialDraw, outlook_of
from ssi.adaptive.draws.regressions import (
    BootstrapShift,
    HiddenCopies,
    ResidualRegression,
    fit_bootstrap_shift,
    fit_residual_regression,
)
from ssi.adaptive.draws.scales import ScoreScale, fit_draw_scale
from ssi.adaptive.inputs import choose_columns
from ssi.adaptive.model import AdaptiveModel
from ssi.adaptive.rehearsal import Rehearsal, rehearse_for
from ssi.numerics.progress import tracked
from ssi.numerics.threads import quiet_libraries

_MOST_OF_A_COLUMN = 8_000


@dataclass(frozen=True)
class _Step:
    """How one column is drawn."""

    column: int
    ties: ResidualRegression
    axes: np.ndarray
    wobble: BootstrapShift
    matcher: Matcher | None  # None for a category

    def draw(
        self, table: np.ndarray, draft: PartialDraw, change: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Fill the column's gaps in `table`. `change` is this table's draw of the `wobble`."""
        encoding, own = draft.encoding, draft.encoding.span(self.column)
        rows = np.flatnonzero(np.isnan(table[:, self.column]))
        if not len(rows):
            return
        traits = draft.traits(rows, self.column, self.axes)
        centres = self.ties.centres(draft, rows) + change[0] + traits[:, 1:] @ change[1:]
        if self.matcher is None:
            shares = encoding.probabilities(centres, self.column)
            passed = shares.cumsum(axis=1)[:, :-1] < rng.random((len(rows), 1))
            values = encoding.level[own][passed.sum(axis=1)]
        else:
            values = self.matcher.draw(centres[:, 0], traits, table[rows], rng)
        table[rows, self.column] = values
        draft.settle(rows, self.ties.gauge, values)


@dataclass(frozen=True)
class Sampler:
    model: AdaptiveModel
    steps: list[_Step]

    def tables(self, values: np.ndarray, m: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield `m` completions of the covariates of the rows it was fitted for, or of some."""
        model, chunks = self.model, self.model.chunks(values)
        outlooks = [outlook_of(model, model.rows(values[c]), np.isnan(values[c])) for c in chunks]
        for _ in tracked(range(m), "Drawing tables"):
            drawn = values[:, : len(model.recipes)].copy()
            changes = [step.wobble.draw(rng) for step in self.steps]
            for chunk, outlook in zip(chunks, outlooks, strict=True):
                table, draft = drawn[chunk], PartialDraw(model.encoding, outlook)
                for step, change in zip(self.steps, changes, strict=True):
                    step.draw(table, draft, change, rng)
                drawn[chunk] = table
            yield drawn


@quiet_libraries()
def fit_sampler(model: AdaptiveModel, values: np.ndarray, rng: np.random.Generator) -> Sampler:
    """Learn to draw the covariates that have gaps in `values`."""
    encoding, n_covariates = model.encoding, len(model.recipes)
    has_gaps = np.isnan(values[:, :n_covariates]).any(axis=0)
    if not has_gaps.any():
        return Sampler(model, [])
    # Ties differ with what a row has, above all its response, so copies get these rows' gaps.
    receivers = np.isnan(values[np.concatenate(model.chunks(values))])
    rehearsal = rehearse_for(receivers, encoding, model.values, model.weights, model.folds, rng)
    asked = rehearsal.hidden[:, :n_covariates] & has_gaps
    draft = PartialDraw(encoding, outlook_of(model, rehearsal.copies, asked, rehearsal.origin))
    # Columns with more donors go first, so that a later one's donors mostly have the earlier ones.
    order = np.lexsort((np.isnan(model.values[:, :n_covariates]).sum(axis=0), has_gaps))
    steps = [
        _learn_step(model, rehearsal, draft, column, order[:place], rng)
        for place, column in enumerate(order.tolist())
        if has_gaps[column]
    ]
    return Sampler(model, steps)


def _learn_step(
    model: AdaptiveModel,
    rehearsal: Rehearsal,
    draft: PartialDraw,
    column: int,
    before: np.ndarray,
    rng: np.random.Generator,
) -> _Step:
    """Learn from the copies that hide `column`, and then settle them with their true values."""
    encoding, axes = model.encoding, model.recipes[column].chart.axes
    hiding = np.flatnonzero(rehearsal.hidden[:, column])
    truth = model.values[rehearsal.origin[hiding], column]
    estimates = draft.estimates[hiding, encoding.span(column)]
    gauge = fit_draw_scale(encoding, column, model.values[:, column], estimates, truth)
    copies = hiding[:_MOST_OF_A_COLUMN]
    rows = rehearsal.origin[copies]
    sample = HiddenCopies(copies, rows, rehearsal.folds[rows], truth[: len(copies)])
    related = np.intersect1d(before, choose_columns(encoding, model.trend, column))
    ties = fit_residual_regression(draft, gauge, related, sample)
    centres, traits = ties.centres(draft, copies), draft.traits(copies, column, axes)
    wobble = fit_bootstrap_shift(traits[:, 1:], gauge.measure(sample.truth) - centres, sample)
    matcher = None
    if isinstance(gauge, ScoreScale):
        donors = Donors(rows, sample.truth, centres[:, 0], traits)
        numbers = {j: model.values[rows, j] for j in related if not encoding.is_category(j)}
        matcher = fit_matcher(gauge.scale, donors, find_copied_column(donors, numbers), rng)
    draft.settle(hiding, gauge, truth)
    return _Step(column, ties, axes, wobble, matcher)
