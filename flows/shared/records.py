"""The one way from deliveries to a day's records. The caller holds the project's lock."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date

import pandas as pd

from expectations.validator import Validator
from tasks.config.project import ProjectFolder
from tasks.erasure.list_checks import require_list
from tasks.history.lost_deliveries import require_history
from tasks.ingest import ingest_all
from tasks.join import join
from tasks.modelling.records import Records
from tasks.records.samples import Samples
from tasks.validate import validate_records, validate_sources
from tasks.warehouse import IngestedSource


def deliveries_as_of(project: ProjectFolder, day: date) -> tuple[IngestedSource, ...]:
    require_list(project)
    require_history(project, day)
    return ingest_all(project, day)


@contextmanager
def records_from(
    project: ProjectFolder, sources: Sequence[IngestedSource], validator: Validator
) -> Iterator[tuple[Samples, pd.DataFrame]]:
    """The validated records, and the cells and rows that were quarantined on the way."""
    quarantine = validate_sources(project, sources, validator)
    with join(project, sources) as table:
        validate_records(project.config, table, validator)
        yield Samples(project.config, table), quarantine


def fitted_records(project: ProjectFolder, sources: tuple[IngestedSource, ...]) -> Records:
    with records_from(project, sources, Validator()) as (samples, _):
        return samples.fitted
