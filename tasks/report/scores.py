"""Errors beside their yardstick, which is to fill every gap with its column's mean."""

import math
import sys
from dataclasses import dataclass

from tasks.config import Config
from tasks.modelling.findings import Findings, ImputationFindings, PredictionScore
from tasks.report.excerpt import Excerpt, first, largest
from tasks.report.patterns import MOST_PATTERNS

MOST_COLUMNS = 60


@dataclass(frozen=True)
class ColumnError:
    name: str
    error: float
    yardstick: float | None
    new_rows: float | None


@dataclass(frozen=True)
class PatternError:
    name: str
    error: float
    yardstick: float | None
    labelled: int


@dataclass(frozen=True)
class ColumnErrors:
    numbers: Excerpt[ColumnError]
    categories: Excerpt[ColumnError]


def imputation_gain(imputation: ImputationFindings) -> float | None:
    """The share of the yardstick's error that is saved: on numbers, or else on categories."""
    ours, mean = imputation.score, imputation.mean
    for error, yardstick in ((ours.error, mean.error), (ours.share_wrong, mean.share_wrong)):
        if error is not None and yardstick:
            return 1 - error / yardstick
    return None


def typical_miss(config: Config, score: PredictionScore) -> float | None:
    """The root mean squared error: in the response's units, or as a factor under log."""
    if score.error is None or config.response.is_category:
        return None
    root = math.sqrt(score.error)
    if config.response.transform != "log":
        return root
    return math.exp(root) if root < math.log(sys.float_info.max) else None


def column_errors(config: Config, imputation: ImputationFindings) -> ColumnErrors:
    """In the configuration's order. Of too many columns, the worst are kept."""
    errors = imputation.score.by_column
    numbers: list[ColumnError] = []
    categories: list[ColumnError] = []
    for name, column in config.covariates.items():
        if name in errors:
            others = (score.by_column.get(name) for score in (imputation.mean, imputation.new_rows))
            kind = categories if column.is_category else numbers
            kind.append(ColumnError(name, errors[name], *others))
    return ColumnErrors(
        *(largest(kind, MOST_COLUMNS, size=lambda it: it.error) for kind in (numbers, categories))
    )


def pattern_errors(findings: Findings) -> Excerpt[PatternError]:
    errors = findings.prediction_score.by_pattern
    yardsticks = findings.prediction.scores["mean"].by_pattern
    rows = [
        PatternError(it.name, errors[it.name], yardsticks.get(it.name), it.labelled)
        for it in findings.coverage.patterns
        if it.name in errors
    ]
    return first(rows, MOST_PATTERNS)
