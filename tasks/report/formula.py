"""A formula's terms as the rows of a forest plot, and their traces."""

import math
from dataclasses import dataclass

from tasks.modelling.findings import FormulaFit, FormulaTerm
from tasks.report.axis import Axis
from tasks.report.coefficients import Effect, effect_of, forest_axis
from tasks.report.excerpt import Excerpt, largest

_MOST_TRACES = 12
_LARGEST_LOG = 50


@dataclass(frozen=True)
class Row:
    """`ratio` is the exponential of the estimate and of its interval."""

    term: FormulaTerm
    effect: Effect | None
    complete_effect: Effect | None
    ratio: Effect | None


@dataclass(frozen=True)
class Trace:
    """Each chain's line, as SVG points in a box of 100 by 100."""

    term: str
    axis: Axis
    lines: list[str]


@dataclass(frozen=True)
class FormulaChart:
    rows: list[Row]
    axis: Axis
    traces: Excerpt[Trace]


def formula_chart(fit: FormulaFit) -> FormulaChart:
    rows = [
        Row(
            term,
            effect_of(term, term.step),
            effect_of(term.complete_cases, term.step),
            _ratio(term),
        )
        for term in fit.terms
    ]
    axis = forest_axis(effect for row in rows for effect in (row.effect, row.complete_effect))
    traced = [term for term in fit.terms if term.traces and term.step is not None]
    kept = largest(traced, _MOST_TRACES, size=lambda term: term.missing_information or 0)
    return FormulaChart(rows, axis, Excerpt(list(map(_trace, kept.shown)), kept.omitted))


def _ratio(term: FormulaTerm) -> Effect | None:
    logs = effect_of(term, term.step and 1)
    if logs is None or logs.high > _LARGEST_LOG:
        return None
    return Effect(*map(math.exp, (logs.low, logs.estimate, logs.high)))


def _trace(term: FormulaTerm) -> Trace:
    """The axis spans the term's interval, so that a wobble which does not matter looks small."""
    values = [value for chain in term.traces for value in chain]
    axis = Axis.around([*values, *filter(None, (term.low, term.high))], margin=0.04)
    lines = [
        " ".join(
            f"{100 * sweep / (len(chain) - 1):.1f},{100 - axis.at(value):.1f}"
            for sweep, value in enumerate(chain)
        )
        for chain in term.traces
    ]
    return Trace(term.term, axis, lines)
