"""The files that an earlier run published, from its day's folder or from MLflow."""

import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.common.blocks import block_rows
from tasks.common.key_sampling import in_sample
from tasks.config import Config
from tasks.config.day_files import DELIVERIES_FILE, ORIGINS_FILE, TABLE
from tasks.history.inputs import mark_of
from tasks.history.ledger import read_entry
from tasks.tables.parsing.selection import is_among
from tasks.tracking import Tracker, Version, mlflow_errors
from tasks.tracking.stored_fits import MODEL_RUN_TAG, StoredFit


@dataclass(frozen=True)
class StoredDay:
    version: Version  # A day without one of its own has the number 0.
    paths: dict[str, Path]
    deliveries: frozenset[tuple[date | None, str]]  # the day and the mark of each
    config: Config | None
    metrics: Mapping[str, float | None]
    fit: StoredFit  # that filled and scored it

    @property
    def rows(self) -> int:
        with self.paths[TABLE].open("rb") as file:
            return pq.read_metadata(file).num_rows

    def keys(self, having: str | None = None) -> Iterator[pd.Series]:
        """Yield the table's keys in blocks: all, or those that have a value in one column."""
        with self.paths[TABLE].open("rb") as file:
            table = pq.ParquetFile(file)
            names = [table.schema_arrow.names[0], *filter(None, [having])]
            for batch in table.iter_batches(block_rows(1), columns=names):
                yield batch.drop_null().column(0).to_pandas()

    def sampled(self, share: float, also: pd.Series | None = None) -> np.ndarray | None:
        """Flag a random `share` of the records, and `also` those with these keys. None is all."""
        if share >= 1:
            return None
        flags = [
            in_sample(block, share) | (False if also is None else is_among(block, also))
            for block in self.keys()
        ]
        return np.concatenate([*flags, np.zeros(0, dtype=bool)])

    def read(self, name: str, wanted: np.ndarray | None) -> pd.DataFrame:
        """Return the flagged rows of one of its tables."""
        with self.paths[name].open("rb") as file:
            table, batches, start = pq.ParquetFile(file), [], 0
            for batch in table.iter_batches(block_rows(len(table.schema_arrow))):
                batches.append(
                    batch if wanted is None else batch.filter(wanted[start:][: len(batch)])
                )
                start += len(batch)
            return pa.Table.from_batches(batches, table.schema_arrow).to_pandas()


@contextmanager
def stored_day(
    tracker: Tracker, version: Version, *, with_tables: bool = True
) -> Iterator[StoredDay | None]:
    """Find a version's files in its day's folder or, after a rerun, in MLflow. None if gone."""
    folder, run_id = tracker.project.published_folder(version.day), version.run_id
    entry, wanted = read_entry(folder), {TABLE, ORIGINS_FILE} if with_tables else set()
    if (
        entry
        and entry.inputs
        and entry.summary.mlflow_run_id == run_id
        and (folder / TABLE).exists()
    ):
        used = frozenset((dated, mark) for (_, dated), mark in entry.inputs.marks().items())
        paths = {name: folder / name for name in wanted if (folder / name).exists()}
        fit = StoredFit(tracker, entry.summary.run_of_model)
        yield StoredDay(version, paths, used, entry.inputs.config, entry.summary.metrics, fit)
    elif {TABLE, DELIVERIES_FILE} <= (present := set(tracker.names_in(run_id))):
        with ExitStack() as stack:
            paths = {
                name: stack.enter_context(tracker.artifacts(run_id, name))
                for name in present & {*wanted, DELIVERIES_FILE}
            }
            used = frozenset(
                (row["date"] and date.fromisoformat(row["date"]), mark_of(row["sha256"]))
                for row in json.loads(paths[DELIVERIES_FILE].read_bytes())
            )
            with mlflow_errors(tracker.uri):
                run = tracker.client.get_run(run_id).data
            fit = StoredFit(tracker, run.tags.get(MODEL_RUN_TAG, run_id))
            config = StoredFit(tracker, run_id).config
            yield StoredDay(version, paths, used, config, run.metrics, fit)
    else:
        yield None
