"""Find and load the baseline: the day that a new one is compared with, usually the champion's."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ssi.serving import Model
from tasks.common.blocks import block_rows
from tasks.common.errors import PipelineError, TransientError
from tasks.common.key_sampling import in_sample
from tasks.config import Config
from tasks.config.day_files import DELIVERIES_FILE, EVALUATION_MODEL, ORIGINS_FILE, TABLE
from tasks.config.project import ProjectFolder
from tasks.history.day import Day
from tasks.history.inputs import mark_of
from tasks.history.ledger import days_in, read_entry
from tasks.history.origins import ROWS_PREFIX, SOURCE_PREFIX
from tasks.modelling.definitions import redefinitions
from tasks.modelling.records import Records
from tasks.modelling.response import response_of
from tasks.records.samples import Samples
from tasks.tables.parsing.selection import is_among
from tasks.tracking import Pin, Registry, Tracker, Version, mlflow_errors
from tasks.tracking.stored_fits import logged_config
from tasks.verdict.baseline_day import BaselineDay
from tasks.verdict.cells import RECENT_DAYS
from tasks.warehouse import IngestedSource, deliveries_of

_RECORDS_A_DELIVERY = 500


def load_baseline(
    registry: Registry,
    version: Version | None,
    day: Day,
    sources: Sequence[IngestedSource],
    samples: Samples,
) -> tuple[BaselineDay | None, Records, float]:
    """Return a version's day, today's records for the same keys, and the share that is sampled.

    On a large day, both hold a random sample and some records of each new delivery.
    """
    with files_of(registry.tracker, version) if version else nullcontext() as files:
        if files is None:
            return None, samples.extract(samples.share()), samples.share()
        new_deliveries = [
            delivery.label
            for delivery in deliveries_of(sources)
            if (delivery.day, mark_of(delivery.sha256)) not in files.deliveries
        ]
        share = samples.share(files.rows)
        records = samples.extract(share, new_deliveries, _RECORDS_A_DELIVERY)
        return files.load(registry, day, share, records), records, share


def baseline_version(registry: Registry, day: date) -> Version | None:
    """Return the champion, or the last good version if it is pinned, is later or is gone."""
    champion = registry.champion()
    if champion and champion.day <= day and not Pin(registry).holds():
        return champion
    with mlflow_errors(registry.tracker.uri):
        sound = [
            version for version in registry.versions() if version.is_sound or version == champion
        ]
        sound += [] if champion else _good_days(registry.tracker)
    earlier = [version for version in sound if version.day <= day]
    return max(earlier, key=lambda version: (version.day, version.number), default=champion)


def trusted_deliveries(tracker: Tracker) -> frozenset[tuple[date | None, str]]:
    """Return the day and the mark of each delivery of the champion's day and the last good one."""
    last = next(_good_in_ledger(tracker.project), None)
    trusted: frozenset[tuple[date | None, str]] = frozenset()
    for version in filter(None, (Registry(tracker).champion(), last)):
        with files_of(tracker, version, with_tables=False) as files:
            trusted |= files.deliveries if files else set()
    return trusted


def _good_days(tracker: Tracker) -> list[Version]:
    """Return the good days whose tables outlive their versions, as after an erasure."""
    runs = tracker.search("tags.`ssi.kind` = 'daily' AND attributes.status = 'FINISHED'")
    in_mlflow = [
        Version(0, run.info.run_id, date.fromisoformat(tags["date"]), run.data.params["response"])
        for run in runs
        if (tags := run.data.tags).get("verdict") != "attention" and "response" in run.data.params
    ]
    return [*_good_in_ledger(tracker.project), *in_mlflow]


def _good_in_ledger(project: ProjectFolder) -> Iterator[Version]:
    """Yield the published days that were good or are accepted, latest first and with no number."""
    for day in reversed(days_in(project.output)):
        entry = read_entry(project.published_folder(day))
        if entry and entry.inputs and entry.summary.verdict != "attention":
            run_id = entry.summary.mlflow_run_id or ""
            yield Version(0, run_id, day, response_of(entry.inputs.config))


@dataclass(frozen=True)
class BaselineFiles:
    """The files that a version's day published."""

    version: Version
    paths: dict[str, Path]
    deliveries: frozenset[tuple[date | None, str]]  # the day and the mark of each
    config: Config | None
    metrics: Mapping[str, float | None]

    @property
    def rows(self) -> int:
        with self.paths[TABLE].open("rb") as file:
            return pq.read_metadata(file).num_rows

    def load(self, registry: Registry, day: Day, share: float, like: Records) -> BaselineDay:
        """Read a random `share` of that day's records, and those whose keys are in `like`."""
        wanted = None if share >= 1 else self._wanted(share, like.keys)
        table = _rows_of(self.paths[TABLE], wanted)
        has_origins = ORIGINS_FILE in self.paths
        stored = _rows_of(self.paths[ORIGINS_FILE], wanted) if has_origins else table.iloc[:, :0]
        keys, config = table.pop(table.columns[0]), day.project.config
        stored, has_response = (
            stored.set_axis(pd.Index(keys)),
            response_of(config) == self.version.response,
        )
        redefined = redefinitions(self.config, config) if self.config else ()
        return BaselineDay(
            day=self.version.day,
            table=table.set_axis(pd.Index(keys)),
            origins=_with_prefix(stored, SOURCE_PREFIX).astype("category"),
            rows_behind=_with_prefix(stored, ROWS_PREFIX),
            deliveries=self.deliveries,
            has_response=has_response,
            model=_model(registry, self.version) if has_response and not redefined else None,
            redefined=redefined,
            metrics=self.metrics if has_response else {},
            tables_before=_tables_before(day.project, self.version.day),
            is_later=self.version.day > day.date,
            in_random_sample=None if wanted is None else in_sample(keys, share),
        )

    def _wanted(self, share: float, known: pd.Series) -> np.ndarray:
        with self.paths[TABLE].open("rb") as file:
            table = pq.ParquetFile(file)
            batches = table.iter_batches(block_rows(1), columns=table.schema_arrow.names[:1])
            keys = (batch.column(0).to_pandas() for batch in batches)
            flags = [in_sample(block, share) | is_among(block, known) for block in keys]
        return np.concatenate([*flags, np.zeros(0, dtype=bool)])


def _rows_of(path: Path, wanted: np.ndarray | None) -> pd.DataFrame:
    with path.open("rb") as file:
        table, batches, start = pq.ParquetFile(file), [], 0
        for batch in table.iter_batches(block_rows(len(table.schema_arrow))):
            batches.append(batch if wanted is None else batch.filter(wanted[start:][: len(batch)]))
            start += len(batch)
        return pa.Table.from_batches(batches, table.schema_arrow).to_pandas()


def _model(registry: Registry, version: Version) -> Model | None:
    try:
        return registry.load(version, EVALUATION_MODEL)
    except TransientError:
        raise
    except PipelineError:
        return None


@contextmanager
def files_of(
    tracker: Tracker, version: Version, *, with_tables: bool = True
) -> Iterator[BaselineFiles | None]:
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
        yield BaselineFiles(version, paths, used, entry.inputs.config, entry.summary.metrics)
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
                metrics = tracker.client.get_run(run_id).data.metrics
            yield BaselineFiles(version, paths, used, logged_config(tracker, run_id), metrics)
    else:
        yield None


def _with_prefix(table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    names = [name for name in table if name.startswith(prefix)]
    return table[names].rename(columns=lambda name: name.removeprefix(prefix))


def _tables_before(project: ProjectFolder, day: date) -> dict[date, Path]:
    days = [earlier for earlier in days_in(project.output) if earlier < day][-RECENT_DAYS:]
    paths = {earlier: project.published_folder(earlier) / TABLE for earlier in days}
    return {earlier: path for earlier, path in paths.items() if path.exists()}
