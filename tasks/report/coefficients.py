"""The regression's terms, with their intervals on a scale that they all share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tasks.config import Config
from tasks.findings import Coefficient, PredictionFindings
from tasks.report.axis import Axis
from tasks.report.distributions import observed_cells
from tasks.report.excerpt import Excerpt, largest
from tasks.report.formats import is_known

MOST_TERMS = 60
INTERCEPT = "intercept"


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
class CoefficientChart:
    terms: Excerpt[tuple[Coefficient, Effect | None]]
    axis: Axis


def coefficient_chart(
    config: Config, table: pd.DataFrame, prediction: PredictionFindings
) -> CoefficientChart:
    kept = largest(prediction.coefficients, MOST_TERMS, size=_clarity)
    numbers = {name for name, column in config.covariates.items() if not column.is_category}
    terms = [(it, _effect(it, table, is_number=it.term in numbers)) for it in kept.shown]
    ends = [end for _, effect in terms if effect for end in (effect.low, effect.high)]
    return CoefficientChart(Excerpt(terms, kept.omitted), Axis.around([0.0, *ends], margin=0.04))


def _clarity(term: Coefficient) -> float:
    return abs(term.estimate / term.std_error) if term.estimate and term.std_error else 0.0


def _effect(term: Coefficient, table: pd.DataFrame, is_number: bool) -> Effect | None:
    if term.low is None or term.estimate is None or term.high is None:
        return None
    if term.term == INTERCEPT and not is_number:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        step = float(observed_cells(table, term.term).astype(float).std()) if is_number else 1.0
    effect = Effect(step * term.low, step * term.estimate, step * term.high)
    return effect if is_known(effect.high - effect.low) else None
