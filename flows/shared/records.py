"""The one way from deliveries to a day's records. The caller holds the project's lock."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date

import pandas as pd

from expectations.validator import Validator
from tasks.config import Config
from tasks.config.project import ProjectFolder
from tasks.erasure.list_checks import require_list
from tasks.history.inputs import Inputs
from tasks.history.lost_deliveries import require_history
from tasks.ingest import ingest_all
from tasks.join import join
from tasks.modelling.records import Records
from tasks.records.samples import Samples
from tasks.validate import validate_records, validate_sources
from tasks.warehouse import IngestedSource, deliveries_of


@dataclass(frozen=True)
class DayRecords:
    """A day's validated records, and what they were made from."""

    config: Config
    day: date
    sources: tuple[IngestedSource, ...]
    inputs: Inputs
    samples: Samples
    quarantine: pd.DataFrame  # the cells and rows that could not be used
    validator: Validator

    @property
    def fit_hash(self) -> str:
        return self.inputs.fit_hash(self.samples.table.census.digest)


def deliveries_as_of(project: ProjectFolder, day: date) -> tuple[IngestedSource, ...]:
    require_list(project)
    require_history(project, day)
    return ingest_all(project, day)


@contextmanager
def records_from(
    project: ProjectFolder, day: date, sources: tuple[IngestedSource, ...], validator: Validator
) -> Iterator[DayRecords]:
    config, quarantine = project.config, validate_sources(project, sources, validator)
    inputs = Inputs.of(config, day, deliveries_of(sources))
    with join(project, sources) as table:
        validate_records(config, table, validator)
        yield DayRecords(
            config, day, sources, inputs, Samples(config, table), quarantine, validator
        )


def fitted_records(
    project: ProjectFolder, day: date, sources: tuple[IngestedSource, ...]
) -> Records:
    with records_from(project, day, sources, Validator()) as records:
        return records.samples.fitted
