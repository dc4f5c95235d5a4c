"""Find and load the baseline: the day that a new one is compared with."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from datetime import date
from itertools import islice
from pathlib import Path

import pandas as pd

from tasks.common.key_sampling import in_sample
from tasks.config.day_files import ORIGINS_FILE, TABLE
from tasks.config.project import ProjectFolder
from tasks.history.day import Day
from tasks.history.inputs import mark_of
from tasks.history.ledger import days_in, read_entry
from tasks.history.origins import ROWS_PREFIX, SOURCE_PREFIX
from tasks.history.stored_day import StoredDay, stored_day
from tasks.modelling.definitions import redefinitions
from tasks.modelling.records import Records
from tasks.modelling.response import response_of
from tasks.records.samples import Samples
from tasks.tracking import Pin, Registry, Tracker, Version, mlflow_errors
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
) -> tuple[BaselineDay | None, Records]:
    """Return a version's day, and today's records for the same keys.

    On a large day, both hold a random sample and some records of each new delivery.
    """
    with stored_day(registry.tracker, version) if version else nullcontext() as files:
        if files is None:
            return None, samples.extract(samples.share())
        new_deliveries = [
            delivery.label
            for delivery in deliveries_of(sources)
            if (delivery.day, mark_of(delivery.sha256)) not in files.deliveries
        ]
        share = samples.share(files.rows)
        records = samples.extract(share, new_deliveries, _RECORDS_A_DELIVERY)
        return _load(files, day, share, records), records


def baseline_version(registry: Registry, day: date) -> Version | None:
    """Return the last good day or, where each good day's model takes over, the champion."""
    champion = registry.champion()
    if champion and champion.day <= day and champion_follows_days(registry):
        return champion
    with mlflow_errors(registry.tracker.uri):
        sound = [
            version for version in registry.versions() if version.is_sound or version == champion
        ]
        sound += [] if champion else _good_in_mlflow(registry.tracker)
    sound += islice(_good_in_ledger(registry.tracker.project, day), 1)
    earlier = [version for version in sound if version.day <= day]
    return max(earlier, key=lambda version: version.recency, default=champion)


def champion_follows_days(registry: Registry) -> bool:
    """Whether each good day's model may become the champion."""
    config = registry.tracker.project.config
    return (config.refit, config.promotion) == ("daily", "automatic") and not Pin(registry).holds()


def trusted_deliveries(tracker: Tracker) -> frozenset[tuple[date | None, str]]:
    """Return the day and the mark of each delivery of the champion's day and the last good one."""
    last = next(_good_in_ledger(tracker.project), None)
    trusted: frozenset[tuple[date | None, str]] = frozenset()
    for version in filter(None, (Registry(tracker).champion(), last)):
        with stored_day(tracker, version, with_tables=False) as files:
            trusted |= files.deliveries if files else set()
    return trusted


def _good_in_mlflow(tracker: Tracker) -> list[Version]:
    """Return the good days whose tables outlive their versions, as after an erasure."""
    runs = tracker.search("tags.`ssi.kind` = 'daily' AND attributes.status = 'FINISHED'")
    return [
        Version(0, run.info.run_id, date.fromisoformat(tags["date"]), run.data.params["response"])
        for run in runs
        if (tags := run.data.tags).get("verdict") != "attention" and "response" in run.data.params
    ]


def _good_in_ledger(project: ProjectFolder, last: date = date.max) -> Iterator[Version]:
    """Yield the published days that were good or are accepted, latest first and with no number."""
    for day in reversed([day for day in days_in(project.output) if day <= last]):
        entry = read_entry(project.published_folder(day))
        if entry and entry.inputs and entry.summary.verdict != "attention":
            run_id = entry.summary.mlflow_run_id or ""
            yield Version(0, run_id, day, response_of(entry.inputs.config))


def _load(stored: StoredDay, day: Day, share: float, like: Records) -> BaselineDay:
    """Read a random `share` of that day's records, and those whose keys are in `like`."""
    wanted, version, config = stored.sampled(share, like.keys), stored.version, day.project.config
    table = stored.read(TABLE, wanted)
    keys = pd.Index(table.pop(table.columns[0]))
    has_origins = ORIGINS_FILE in stored.paths
    origins = (stored.read(ORIGINS_FILE, wanted) if has_origins else table.iloc[:, :0]).set_axis(
        keys
    )
    has_response = response_of(config) == version.response
    redefined = redefinitions(stored.config, config) if stored.config else ()
    return BaselineDay(
        day=version.day,
        table=table.set_axis(keys),
        origins=_with_prefix(origins, SOURCE_PREFIX).astype("category"),
        rows_behind=_with_prefix(origins, ROWS_PREFIX),
        deliveries=stored.deliveries,
        has_response=has_response,
        model=stored.fit.evaluation_model() if has_response and not redefined else None,
        redefined=redefined,
        metrics=stored.metrics if has_response else {},
        tables_before=_tables_before(day.project, version.day),
        is_later=version.day > day.date,
        in_random_sample=None if wanted is None else in_sample(keys.to_series(), share),
    )


def _with_prefix(table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    names = [name for name in table if name.startswith(prefix)]
    return table[names].rename(columns=lambda name: name.removeprefix(prefix))


def _tables_before(project: ProjectFolder, day: date) -> dict[date, Path]:
    days = [earlier for earlier in days_in(project.output) if earlier < day][-RECENT_DAYS:]
    paths = {earlier: project.published_folder(earlier) / TABLE for earlier in days}
    return {earlier: path for earlier, path in paths.items() if path.exists()}
