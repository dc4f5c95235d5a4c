"""A group so small that it could be one person is never named, and gets no figures of its own.

This holds for whatever is passed on: the report, findings.json, MLflow's metrics and Prefect.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ssi.cells.spelling import shown
from tasks.modelling.findings import Findings

SMALLEST_GROUP = 10  # records

Levels = Mapping[str, Collection[str]]  # by column


def is_large(groups: np.ndarray) -> bool:
    """Whether some records may be reported on, given the number of each one's `group`.

    The records of a single `group`, such as a client's loans, may all be one person's.
    """
    return len(groups) >= SMALLEST_GROUP and groups.min() < groups.max()


def large_levels(cells: pd.Series, groups: np.ndarray) -> list[str]:
    """The levels of a column that may be named, in the column's order."""
    by_level = pd.Series(groups).groupby(cells.array, observed=True)
    return [str(level) for level, members in by_level if is_large(members.to_numpy())]


def small_levels(table: pd.DataFrame, groups: np.ndarray) -> Levels:
    """The levels that may not be named, for each categorical column."""
    return {
        str(name): set(map(str, cells.cat.categories)).difference(large_levels(cells, groups))
        for name, cells in table.select_dtypes("category").items()
    }


def mask_levels(sentences: Iterable[str], levels: Levels) -> tuple[str, ...]:
    """Put an ellipsis wherever a sentence quotes one of these levels."""
    masked = tuple(sentences)
    for quoted in {shown(level) for names in levels.values() for level in names}:
        masked = tuple(sentence.replace(quoted, "'…'") for sentence in masked)
    return masked


def without_levels(findings: Findings, levels: Levels, response: str) -> Findings:
    """Leave these levels out of the coefficients, monitors, classes and card, and count them.

    A response with two classes keeps both names, as every figure is about one of them.
    """
    terms = {f"{column}={level}" for column, names in levels.items() for level in names}
    prediction, assessment = findings.prediction, findings.assessment
    kept = tuple(fitted for fitted in prediction.coefficients if fitted.term not in terms)
    left_out = prediction.small_levels + len(prediction.coefficients) - len(kept)
    prediction = replace(prediction, coefficients=kept, small_levels=left_out)
    if assessment is not None:
        if assessment.class_count > 2:
            assessment = assessment.without_classes(levels.get(response, ()))
        assessment = replace(
            assessment,
            monitors=tuple(
                monitor.without(levels.get(monitor.column, ())) for monitor in assessment.monitors
            ),
            sensitivity=tuple(source.without(terms) for source in assessment.sensitivity),
            card=assessment.card and assessment.card.without(levels),
        )
    return replace(findings, prediction=prediction, assessment=assessment)


def without_patterns(findings: Findings, patterns: Collection[str]) -> Findings:
    """Leave out the prediction errors of these patterns. Their sizes reveal no value, and stay."""
    scores = {
        model: replace(
            score,
            by_pattern={
                name: error for name, error in score.by_pattern.items() if name not in patterns
            },
        )
        for model, score in findings.prediction.scores.items()
    }
    return replace(findings, prediction=replace(findings.prediction, scores=scores))
