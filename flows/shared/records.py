"""The one way from deliveries to a day's records. The caller holds the project's lock."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from expectations.validator import Validator
from tasks.erasure.list_checks import require_list
from tasks.history.day import Day
from tasks.history.lost_deliveries import require_history
from tasks.ingest import ingest_all
from tasks.join import join
from tasks.modelling.records import Records
from tasks.records.samples import Samples
from tasks.validate import validate_records, validate_sources
from tasks.warehouse import IngestedSource


def deliveries_as_of(day: Day) -> tuple[IngestedSource, ...]:
    require_list(day.project)
    require_history(day.project, day.date)
    return ingest_all(day.project, day.date)


@contextmanager
def records_from(
    day: Day, sources: Sequence[IngestedSource], validator: Validator
) -> Iterator[tuple[Samples, pd.DataFrame]]:
    """The validated records, and the cells and rows that were quarantined on the way."""
    quarantine = validate_sources(day.project, sources, validator)
    with join(day.project, sources) as table:
        validate_records(day.project.config, table, validator)
        yield Samples(day.project.config, table), quarantine


def fitted_records(day: Day, sources: tuple[IngestedSource, ...]) -> Records:
    with records_from(day, sources, Validator()) as (samples, _):
        return samples.fitted
