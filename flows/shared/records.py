"""The one way from deliveries to a day's records. The caller holds the project's lock."""

import pandas as pd

from expectations.validator import Validator
from tasks.history.day import Day
from tasks.ingest import ingest_all
from tasks.join import join
from tasks.modelling.records import Records
from tasks.validate import validate_records, validate_sources
from tasks.warehouse import Ingested


def deliveries_as_of(day: Day) -> tuple[Ingested, ...]:
    day.require_history()
    return ingest_all(day.project, day.date)


def records_from(
    day: Day, feeds: tuple[Ingested, ...], validator: Validator
) -> tuple[Records, pd.DataFrame]:
    """The validated records, and the cells and rows that were quarantined on the way."""
    quarantine = validate_sources(day.project, feeds, validator)
    records = join(day.project, feeds)
    validate_records(day.project.config, records, validator)
    return records, quarantine
