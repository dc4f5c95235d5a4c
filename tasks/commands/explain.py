"""One record on one day: what was delivered, what was imputed from whom, and its prediction."""

from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ssi import outputs
from tasks.common.errors import PipelineError
from tasks.config import Config
from tasks.config.project import Project
from tasks.history.day import Day
from tasks.history.faults import faults_of
from tasks.history.inputs import Inputs
from tasks.history.ledger import Entry, days_in, read_entry
from tasks.history.origins import origins_of
from tasks.history.stores import read_tracker
from tasks.modelling.fit import IMPUTER, MODEL, TABLE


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


def explain(project: Project, key: str, day: date | None) -> Explanation:
    """From what that day's run kept, whatever has been corrected or configured since.

    This writes nothing, and does not wait for a run.
    """
    day, entry = _published(project, day)
    assert entry.inputs is not None
    summary, config = entry.summary, Config.model_validate(entry.inputs.settings)
    published = Day(project, day)
    table = pd.read_parquet(published.folder / TABLE)
    record = _record(table, config.key, key, day)
    try:
        delivered, warnings = _delivered(published, config, entry.inputs, record), []
    except PipelineError as error:
        delivered, warnings = (), [f"The record's deliveries are not shown. {error}"]
    with read_tracker(project) as tracker:
        imputer, model = (
            tracker.load(summary.mlflow_run_id or "", path) for path in (IMPUTER, MODEL)
        )
    predicted = model.predict(_observed(config, record))
    return Explanation(
        key=key,
        date=day,
        method=summary.method,
        delivered=delivered,
        quarantined=tuple(row for row in faults_of(published) if row.pop("key") == key.strip()),
        imputed=_imputed(config, imputer, table, record),
        prediction={name: _plain(values.iloc[0]) for name, values in predicted.items()},
        model_version=summary.model_version,
        mlflow_run_id=summary.mlflow_run_id,
        warnings=tuple(warnings),
    )


def _published(project: Project, day: date | None) -> tuple[date, Entry]:
    days = days_in(project.output)
    if not days:
        raise PipelineError(
            f"{project.config.name} has no published day yet. Start with 'ssi run'."
        )
    day = day or days[-1]
    entry = read_entry(project.published_folder(day))
    if entry is None:
        raise PipelineError(f"{day} is not published. 'ssi status' lists the days that are.")
    return day, entry


def _record(table: pd.DataFrame, key_column: str, key: str, day: date) -> pd.DataFrame:
    record = table[table[key_column] == key.strip()]
    if record.empty:
        keys = table[key_column]
        alike = keys[keys.str.lower().str.lstrip("0") == key.lower().lstrip("0")].tolist()
        nearest = alike or get_close_matches(key, keys.head(5000).tolist(), n=1)
        advice = f" Did you mean '{nearest[0]}'?" if nearest else ""
        raise PipelineError(f"No record has the {key_column} '{key}' on {day}.{advice}")
    return record


def _delivered(
    day: Day, config: Config, inputs: Inputs, record: pd.DataFrame
) -> tuple[Delivered, ...]:
    observed = _observed(config, record)
    return tuple(
        Delivered(
            source=feed,
            file=file,
            sha256=sha256,
            values={name: _plain(observed[name].iloc[0]) for name in config.covariates_of(feed)},
        )
        for feed, (sha256, file) in origins_of(
            day, config, inputs, record[config.key].iloc[0]
        ).items()
    )


def _imputed(
    config: Config, imputer: Any, table: pd.DataFrame, record: pd.DataFrame
) -> tuple[ImputedCell, ...]:
    observed = _observed(config, record)
    response = observed.pop(config.response.column)
    target = np.log(response) if config.response.transform == "log" else response
    return tuple(
        ImputedCell(
            column=cell.column,
            value=_plain(record[cell.column].iloc[0]),
            spread=_plain(cell.spread),
            probabilities=cell.probabilities,
            donors=tuple(
                Donor(
                    table[config.key].iloc[at], float(weight), _plain(table[cell.column].iloc[at])
                )
                for at, weight in zip(cell.donors, cell.weights, strict=True)
            ),
        )
        for cell in imputer.explain(observed, target).itertuples()
    )


def _observed(config: Config, record: pd.DataFrame) -> pd.DataFrame:
    cells = {name: record[name].mask(record[outputs.flag_of(name)]) for name in config.covariates}
    return pd.DataFrame(cells | {config.response.column: record[config.response.column]})


def _plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    return value.item() if isinstance(value, np.generic) else value
