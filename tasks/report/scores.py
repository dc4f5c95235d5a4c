"""Errors beside those of the baseline, which fills every gap with its column's mean."""

import math
import sys
from dataclasses import dataclass

from tasks.config import Config
from tasks.modelling.assessment.figures import Estimate
from tasks.modelling.findings import Findings, ImputationFindings, PredictionScore
from tasks.report.excerpt import Excerpt, largest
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


def imputation_gain(imputation: ImputationFindings) -> Estimate | None:
    """The share of the baseline's error on numbers that is saved, give or take a standard error.

    The two errors are taken as independent, which overstates that standard error.
    """
    ours, mean = imputation.score, imputation.mean
    if ours.error is None or not mean.error:
        return None
    gain = 1 - ours.error / mean.error
    if ours.std_error is None or mean.std_error is None:
        return Estimate(gain)
    std_error = math.hypot(ours.std_error, mean.std_error) / mean.error
    return Estimate(gain, std_error, gain - std_error, gain + std_error)


def typical_factor(config: Config, score: PredictionScore) -> float | None:
    """For a response on the log scale, the root mean squared error as a factor."""
    if score.error is None or config.response.transform != "log":
        return None
    root = math.sqrt(score.error)
    return math.exp(root) if root < math.log(sys.float_info.max) else None


def column_errors(config: Config, imputation: ImputationFindings) -> ColumnErrors:
    """Each column's error, in the configuration's order. Of too many, the worst are kept."""
    errors = imputation.score.by_column
    numbers: list[ColumnError] = []
    categories: list[ColumnError] = []
    for name, column in config.covariates.items():
        if name in errors:
            others = (score.by_column.get(name) for score in (imputation.mean, imputation.new_rows))
            kind = categories if column.is_category else numbers
            kind.append(ColumnError(name, errors[name], *others))
    return ColumnErrors(
        *(largest(kind, MOST_COLUMNS, size=lambda row: row.error) for kind in (numbers, categories))
    )


def pattern_errors(findings: Findings) -> Excerpt[PatternError]:
    errors = findings.prediction_score.by_pattern
    yardsticks = findings.prediction.scores["mean"].by_pattern
    rows = [
        PatternError(
            pattern.name, errors[pattern.name], yardsticks.get(pattern.name), pattern.labelled
        )
        for pattern in findings.coverage.patterns
        if pattern.name in errors
    ][:MOST_PATTERNS]
    return Excerpt(rows, len(findings.coverage.patterns) - len(rows))
