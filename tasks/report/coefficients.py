"""The regression's terms, with their intervals on a scale that they all share."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median_low

import numpy as np
import pandas as pd

from tasks.config import Config
from tasks.modelling.findings import Coefficient, FormulaTerm, PredictionFindings
from tasks.report.axis import Axis
from tasks.report.distributions import observed_cells
from tasks.report.excerpt import Excerpt, largest
from tasks.report.formats import is_known

MOST_TERMS = 60
INTERCEPT = "intercept"
_FARTHEST = 10


@dataclass(frozen=True)
class Effect:
    """A coefficient and its interval, for one sd of a number or for having a level."""

    low: float
    estimate: float
    high: float

    @property
    def excludes_zero(self) -> bool:
        return self.low > 0 or self.high < 0


@dataclass(frozen=True)
class Term:
    """A row of the table. Figures are for `per` units, since a slope per dollar shows as 0."""

    name: str
    per: float
    estimate: float | None
    low: float | None
    high: float | None
    single_table: float | None
    effect: Effect | None


@dataclass(frozen=True)
class CoefficientChart:
    terms: Excerpt[Term]
    axis: Axis


def coefficient_chart(
    config: Config, table: pd.DataFrame, prediction: PredictionFindings
) -> CoefficientChart:
    kept = largest(prediction.coefficients, MOST_TERMS, size=_t_statistic)
    numbers = {name for name, column in config.table_columns.items() if not column.is_category}
    terms = [
        _term(fitted, _sd(table, fitted.term) if fitted.term in numbers else None)
        for fitted in kept.shown
    ]
    axis = forest_axis([term.effect for term in terms])
    return CoefficientChart(Excerpt(terms, kept.omitted), axis)


def forest_axis(effects: Iterable[Effect | None]) -> Axis:
    """An axis for these intervals. One that would squeeze most others into a dot runs off it."""
    ends = [(effect.low, effect.high) for effect in effects if effect]
    limit = _FARTHEST * median_low([max(-low, high) for low, high in ends] or [0]) or math.inf
    near = (end for low, high in ends if max(-low, high) <= limit for end in (low, high))
    return Axis.around([0.0, *near], margin=0.04)


def _t_statistic(fitted: Coefficient) -> float:
    return abs(fitted.estimate / fitted.std_error) if fitted.estimate and fitted.std_error else 0.0


def _sd(table: pd.DataFrame, column: str) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        return float(observed_cells(table, column).astype(float).std())


def _term(fitted: Coefficient, sd: float | None) -> Term:
    per = 10.0 ** math.floor(math.log10(sd)) if is_known(sd) and sd > 10 else 1.0
    estimate, low, high, single_table = (
        None if figure is None else per * figure
        for figure in (fitted.estimate, fitted.low, fitted.high, fitted.single_table)
    )
    is_intercept = sd is None and fitted.term == INTERCEPT
    effect = None if is_intercept else effect_of(fitted, 1.0 if sd is None else sd)
    return Term(fitted.term, per, estimate, low, high, single_table, effect)


def effect_of(fitted: Coefficient | FormulaTerm, step: float | None) -> Effect | None:
    if step is None or fitted.low is None or fitted.estimate is None or fitted.high is None:
        return None
    effect = Effect(step * fitted.low, step * fitted.estimate, step * fitted.high)
    return effect if is_known(effect.high - effect.low) else None
