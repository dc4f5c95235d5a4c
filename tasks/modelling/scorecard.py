"""A project's scorecard: its estimator, and the files from which it can be used elsewhere."""

from pathlib import Path

import numpy as np

from ssi import ScorecardClassifier, ScorecardRegressor
from ssi.applicability.conditions import Applicability
from ssi.cells.rules import RowRules
from ssi.cells.spelling import fold
from ssi.derived.expression import AMONG, COLUMN, TEXT, Expression
from ssi.derived.operations import OPERATIONS
from ssi.prediction.scorecard.estimators import BaseScorecard
from ssi.prediction.scorecard.sql import literal, quoted
from ssi.serving import Model
from tasks.common.errors import DataError
from tasks.config import Config
from tasks.config.day_files import SCORECARD_FILE, SCORECARD_SQL
from tasks.modelling.records import Records
from tasks.modelling.small_groups import SMALLEST_GROUP
from tasks.tables.writing import write_table


def new_scorecard(
    config: Config, records: Records, applicability: Applicability, rules: RowRules
) -> BaseScorecard:
    predictors, sources = config.predictors, dict[str, list[str]]()
    for name in predictors:
        if source := rules.of(name).source:
            sources.setdefault(source, []).append(name)
    declared = config.directions, sources, applicability.among(predictors)
    seed, threads = config.seed, config.imputation.threads
    if not config.response.is_category:
        return ScorecardRegressor(*declared, seed, threads)
    if records.positive is None:
        raise DataError(
            f"A scorecard needs a number or two classes, and {config.response.column} has "
            f"{records.target.nunique()}. Merge them with 'recode' under 'response'."
        )
    points = config.prediction.points.model_dump()
    return ScorecardClassifier(*declared, records.positive, points, seed, threads)


def write_scorecard(model: Model, folder: Path) -> None:
    card = model.predictor.card_.drop(columns="levels")
    card.loc[card["count"] < SMALLEST_GROUP, ["weight", "observed"]] = np.nan
    write_table(card, folder / SCORECARD_FILE)
    (folder / SCORECARD_SQL).write_bytes(f"{scorecard_sql(model)}\n".encode())


def scorecard_sql(model: Model) -> str:
    """Return the points as a DuckDB expression, on records with their gaps."""
    cells: dict[str, str] = {name: quoted(name) for name in model.levels}
    for condition in reversed(model.applicability.conditions):
        # A value implies the one level at which it applies.
        implied = _spelled(model, condition.reason, condition.levels)
        if len(condition.levels) == 1 and implied and condition.column in cells:
            cells[condition.reason] = (
                f"coalesce(CAST({cells[condition.reason]} AS VARCHAR), "
                f"CASE WHEN {cells[condition.column]} IS NOT NULL THEN {implied[0]} END)"
            )
    for column in model.derivations.columns:
        if column.name not in cells and cells.keys() >= set(column.expression.columns):
            sql = _sql(column.expression, cells, model)
            cells[column.name] = OPERATIONS["round"].sql.format(sql) if column.is_whole else sql
    names = model.predictor.schema_.names
    return str(
        model.predictor.sql({name: cells[name] for name in names if cells[name] != quoted(name)})
    )


def _sql(expression: Expression, cells: dict[str, str], model: Model) -> str:
    operation, column = expression.operation, str(expression.column)
    if expression.arguments:
        arguments = (_sql(argument, cells, model) for argument in expression.arguments)
        return OPERATIONS[operation].sql.format(*arguments)
    if operation == COLUMN:
        return f"nullif(CAST({cells[column]} AS DOUBLE), 'nan')"
    if operation == AMONG:
        texts = ", ".join(_spelled(model, column, expression.texts) or ["''"])
        return f"(CAST({cells[column]} AS VARCHAR) IN ({texts}))::DOUBLE"
    if operation == TEXT:
        return quoted(expression.texts[0], "'")
    return "NULL" if np.isnan(expression.number) else f"({literal(expression.number)})::DOUBLE"


def _spelled(model: Model, column: str, texts: tuple[str, ...]) -> list[str]:
    """Return those levels of a column that the `texts` mean, in quotes."""
    derived = {one.name: one.expression.levels for one in model.derivations.columns}
    levels, wanted = model.levels.get(column) or derived.get(column, ()), set(map(fold, texts))
    return [quoted(level, "'") for level in levels if fold(level) in wanted]
