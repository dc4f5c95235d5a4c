"""A published day, as `explain` reads it: its table, its settings and its models."""

from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
import pandas as pd

from ssi.serving import Model
from tasks.common.errors import PipelineError
from tasks.config import Config
from tasks.config.day_files import TABLE
from tasks.config.project import ProjectFolder
from tasks.erasure import list_checks
from tasks.history.day import Day
from tasks.history.inputs import Inputs
from tasks.history.ledger import Entry, Summary, days_in, read_entry
from tasks.history.stores import read_tracker
from tasks.modelling.fit import observed_cells
from tasks.modelling.policy import with_policy
from tasks.tracking.stored_fits import StoredFit


@dataclass(frozen=True)
class KeptDay:
    """What a day's run kept. Reading it writes nothing, and does not wait for a run."""

    day: Day
    summary: Summary
    inputs: Inputs
    config: Config

    @classmethod
    def of(cls, project: ProjectFolder, day: date | None) -> Self:
        list_checks.require_finished(project)
        day, entry = _published(project, day)
        assert entry.inputs is not None
        published, config = Day(project, day), Config.model_validate(entry.inputs.settings)
        return cls(published, entry.summary, entry.inputs, config)

    def record(self, key: str, *, suggests: bool) -> pd.DataFrame:
        name, path = self.config.key, self.day.folder / TABLE
        with path.open("rb") as file:
            record = pd.read_parquet(file, filters=[(name, "=", key.strip())])
            if record.empty:
                keys = pd.read_parquet(file, columns=[name])[name] if suggests else None
                advice = "" if keys is None else _nearest(keys, key)
                raise PipelineError(f"No record has the {name} '{key}' on {self.day.date}.{advice}")
        return record

    def load(self, *paths: str) -> list[Any]:
        with read_tracker(self.day.project) as tracker:
            return [tracker.load(self.summary.run_of_model, path) for path in paths]

    def fitted_table(self) -> pd.DataFrame:
        """The table that the imputer's donor positions refer to. That in output/ may be older."""
        with read_tracker(self.day.project) as tracker:
            return StoredFit(tracker, self.summary.run_of_model).fitted_table()

    def with_direction(self, model: Model) -> Model:
        """Return `model` with today's `adverse`, unless the response has changed since."""
        config, today = self.config, self.day.project.config
        if today.response.column == config.response.column:
            prediction = config.prediction.model_copy(update={"adverse": today.prediction.adverse})
            config = config.model_copy(
                update={"prediction": prediction, "response": today.response}
            )
        return with_policy(model, config)


def _published(project: ProjectFolder, day: date | None) -> tuple[date, Entry]:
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


def _nearest(keys: pd.Series, key: str) -> str:
    alike = keys[keys.str.lower().str.lstrip("0") == key.lower().lstrip("0")].tolist()
    nearest = alike or get_close_matches(key, keys.head(5000).tolist(), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def observed_in(config: Config, record: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(
        [observed_cells(record, config.covariates), record[config.response.column]], axis=1
    )


def plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    return value.item() if isinstance(value, np.generic) else value
