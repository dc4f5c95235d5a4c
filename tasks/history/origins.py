"""Where a published record came from: each source's delivery, and the rows behind its summaries."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow.parquet as pq

from tasks.common.errors import PipelineError
from tasks.config import Config
from tasks.config.day_files import ORIGINS_FILE
from tasks.history.inputs import Inputs
from tasks.modelling.records import Records
from tasks.tables import TableParser
from tasks.warehouse import connection, deliveries, views

if TYPE_CHECKING:  # Importing it loads MLflow, which a draft does not need.
    from tasks.history.day import Day

_KEY = "key"
SOURCE_PREFIX = "delivery of "
ROWS_PREFIX = "rows behind "
_DECIDED = "decided"


@dataclass(frozen=True)
class SummaryWindow:
    """The rows behind one of a record's summaries. Both days are included."""

    source: str
    rows: int
    first_day: date | None  # None if it reaches back to the first row
    last_day: date | None  # None if the source has neither `time` nor `known_on`


def origins_table(records: Records) -> pd.DataFrame:
    table = records.origins.add_prefix(SOURCE_PREFIX)
    table.insert(0, _KEY, records.keys)
    if records.decided is not None:
        table[_DECIDED] = records.decided.dt.date
    if records.rows_behind is not None:
        table = table.join(records.rows_behind.add_prefix(ROWS_PREFIX))
    return table


def origins_of(day: "Day", config: Config, inputs: Inputs, key: str) -> dict[str, tuple[str, str]]:
    """For each source that knows the key, the SHA-256 and name of the file that gave its row."""
    if not (day.folder / ORIGINS_FILE).exists():
        return _from_warehouse(day, config, inputs, key)
    row = _row_of(day, key)
    labels = {source: row[f"{SOURCE_PREFIX}{source}"] for source in config.all_sources}
    return {source: tuple(label.split(" ", 1)) for source, label in labels.items() if label}


def decision_day(day: "Day", config: Config, key: str) -> date:
    return _row_of(day, key)[_DECIDED] if config.decided else day.date + timedelta(1)


def summary_windows(day: "Day", config: Config, key: str) -> dict[str, SummaryWindow]:
    """By the summary's name."""
    if not any(source.summaries for source in config.sources.values()):
        return {}
    row, decided = _row_of(day, key), decision_day(day, config, key)
    return {
        name: SummaryWindow(
            source=source_name,
            rows=row[f"{ROWS_PREFIX}{name}"],
            first_day=decided - timedelta(summary.days) if summary.days else None,
            last_day=decided - timedelta(1) if source.time or source.known_on else None,
        )
        for source_name, source in config.sources.items()
        for name, summary in source.summaries.items()
    }


def _row_of(day: "Day", key: str) -> dict[str, Any]:
    with (day.folder / ORIGINS_FILE).open("rb") as file:
        [row] = pq.read_table(file, filters=[(_KEY, "=", key)]).to_pylist()
    return row


def _from_warehouse(
    day: "Day", config: Config, inputs: Inputs, key: str
) -> dict[str, tuple[str, str]]:
    """For ledger format 1, which lists every delivery and kept no origins."""
    if not connection.exists(day.project.warehouse_path):
        raise PipelineError(f"There is no warehouse at {day.project.warehouse_path}.")
    origins = {}
    with connection.reading(day.project.warehouse_path) as warehouse:
        for source in config.all_sources:
            used = [delivery for delivery in inputs.deliveries if delivery.source == source]
            for delivery in reversed(views.in_effect(config, source, used)):
                if not deliveries.holds(warehouse, delivery.content):
                    raise PipelineError(f"The warehouse no longer has {delivery.file}.")
                typed = TableParser(
                    deliveries.load(warehouse, delivery), config.rules(source, delivery.day)
                )
                if any(chunk.rows[config.key].eq(key).any() for chunk in typed):
                    origins[source] = (delivery.sha256, delivery.file)
                    break
    return origins
