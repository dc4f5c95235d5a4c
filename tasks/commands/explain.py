"""One record on one day: what was delivered, what was imputed from whom, and its prediction."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd

from ssi import DataWarning
from ssi.applicability.imputer import inner_imputer
from ssi.data import outputs
from tasks.commands.applicant import Reason, on_decision, prediction_of, reasons_of
from tasks.commands.kept_day import KeptDay, observed_in, plain
from tasks.common.errors import PipelineError, UsageError
from tasks.config import Config
from tasks.config.day_files import IMPUTER, MODEL
from tasks.config.project import ProjectFolder
from tasks.history.day import Day
from tasks.history.inputs import Inputs
from tasks.history.origins import SummaryWindow, origins_of, summary_windows
from tasks.history.quarantine import faults_of


@dataclass(frozen=True)
class Delivered:
    source: str
    file: str
    sha256: str
    values: dict[str, Any]


@dataclass(frozen=True)
class Donor:
    key: str
    weight: float
    value: Any


@dataclass(frozen=True)
class ImputedCell:
    column: str
    value: Any
    spread: float | None
    probabilities: dict[str, float] | None
    donors: tuple[Donor, ...]


@dataclass(frozen=True)
class NotApplicable:
    column: str
    cause: str  # the category that says so
    level: str
    is_imputed: bool  # whether that level was imputed


@dataclass(frozen=True)
class Explanation:
    key: str
    date: date
    method: str | None
    delivered: tuple[Delivered, ...]
    quarantined: tuple[dict[str, Any], ...]
    imputed: tuple[ImputedCell, ...]
    prediction: dict[str, Any]
    model_version: int | None
    mlflow_run_id: str | None
    warnings: tuple[str, ...] = ()
    reasons: tuple[Reason, ...] = ()
    effects_on: str = ""
    adverse: str | None = None
    summaries: dict[str, SummaryWindow] = field(default_factory=dict)
    not_applicable: tuple[NotApplicable, ...] = ()
    derived: dict[str, Any] = field(default_factory=dict)  # as in the day's table


def explain(project: ProjectFolder, key: str, day: date | None) -> Explanation:
    """Explain a record from what its day's run kept, ignoring later corrections and settings."""
    kept = KeptDay.of(project, day)
    config, record = kept.config, kept.record(key, suggests=True)
    try:
        delivered, warnings = _delivered(kept.day, config, kept.inputs, record), []
    except PipelineError as error:
        delivered, warnings = (), [f"The record's deliveries are not shown. {error}"]
    imputer, model = kept.load(IMPUTER, MODEL)
    model = kept.with_direction(model)
    covariates = model.read(observed_in(config, record)).covariates
    try:
        reasons = reasons_of(model, covariates)
    except UsageError as error:
        reasons, warnings = (), [*warnings, str(error)]
    return Explanation(
        key=key,
        date=kept.day.date,
        method=kept.summary.method,
        delivered=delivered,
        quarantined=tuple(row for row in faults_of(kept.day) if row.pop("key") == key.strip()),
        imputed=_imputed(config, imputer, kept.fitted_table(), record),
        prediction=prediction_of(model, covariates, record),
        model_version=kept.summary.model_version,
        mlflow_run_id=kept.summary.mlflow_run_id,
        warnings=(*warnings, *on_decision(kept, model)),
        reasons=reasons,
        effects_on=model.effects_on,
        adverse=model.adverse,
        summaries=summary_windows(kept.day, config, key.strip()),
        not_applicable=_not_applicable(config, record),
        derived={name: plain(record[name].iloc[0]) for name in config.derived if name in record},
    )


def _not_applicable(config: Config, record: pd.DataFrame) -> tuple[NotApplicable, ...]:
    by_column: dict[str, NotApplicable] = {}
    for condition in config.applicability.conditions:
        column, cause = condition.column, condition.reason
        if cause in by_column:
            by_column.setdefault(column, replace(by_column[cause], column=column))
        elif record[cause].notna().all() and not condition.holds(record[cause]).any():
            is_imputed = bool(record[outputs.flag_of(cause)].iloc[0])
            level = record[cause].iloc[0]
            level = level if condition.levels else f"{level:.10g}"
            by_column.setdefault(column, NotApplicable(column, cause, level, is_imputed))
    return tuple(by_column[name] for name in config.covariates if name in by_column)


def _delivered(
    day: Day, config: Config, inputs: Inputs, record: pd.DataFrame
) -> tuple[Delivered, ...]:
    observed = {name: cells.iloc[0] for name, cells in observed_in(config, record).items()}
    observed |= {name: bound for name in observed if (bound := _bound(record, name))}
    return tuple(
        Delivered(
            source=source,
            file=file,
            sha256=sha256,
            values={
                name: plain(observed[name])
                for name in config.covariates_of(source)
                if name not in config.derived
            },
        )
        for source, (sha256, file) in origins_of(
            day, config, inputs, record[config.key].iloc[0]
        ).items()
    )


def _bound(record: pd.DataFrame, name: str) -> str | None:
    column = outputs.bound_of(name)
    return plain(record[column].iloc[0]) if column in record else None


def _imputed(
    config: Config, imputer: Any, table: pd.DataFrame, record: pd.DataFrame
) -> tuple[ImputedCell, ...]:
    observed = observed_in(config, record)
    response = observed.pop(config.response.column)
    target = np.log(response) if config.response.transform == "log" else response
    # The table says which cells were imputed. The imputer sees this record alone here, so it may
    # take other cells not to apply. To it, a level that it has never seen is a gap too.
    with catch_warnings(action="ignore", category=DataWarning):
        known = config.applicability.infer_reasons(observed) if config.applicability else observed
        cells = inner_imputer(imputer).explain(known, target)
    return tuple(
        ImputedCell(
            column=cell.column,
            value=plain(record[cell.column].iloc[0]),
            spread=plain(cell.spread),
            probabilities=cell.probabilities,
            donors=tuple(
                Donor(
                    table[config.key].iloc[row], float(weight), plain(table[cell.column].iloc[row])
                )
                for row, weight in zip(cell.donors, cell.weights, strict=True)
            ),
        )
        for cell in cells.itertuples()
        if record[outputs.flag_of(cell.column)].all()
    )
