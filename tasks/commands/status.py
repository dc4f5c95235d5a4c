"""Which days are published, failed, missed or stale, and which model is the champion."""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal
from zoneinfo import ZoneInfo

from tasks.common.errors import PipelineError
from tasks.common.hashing import file_digest
from tasks.config.project import Project
from tasks.history.ledger import Inputs, days_in, read_entry, settings_of
from tasks.tracking import Registry, Tracker, mlflow_errors
from tasks.warehouse import Delivery, WarehouseBusyError, arrivals, connect


@dataclass(frozen=True)
class DayStatus:
    date: dt.date
    status: Literal["published", "stale", "failed", "missed"]
    reason: str | None = None
    rows: int | None = None
    method: str | None = None
    imputation_error: float | None = None
    prediction_error: float | None = None
    model_version: int | None = None
    mlflow_run_id: str | None = None


@dataclass(frozen=True)
class Champion:
    version: int
    date: dt.date
    pinned: bool
    mlflow_run_id: str


@dataclass(frozen=True)
class Status:
    name: str
    days: tuple[DayStatus, ...]
    champion: Champion | None
    warnings: tuple[str, ...]


def status_of(project: Project) -> Status:
    published = days_in(project.output)
    ran = sorted({*published, *days_in(project.output / "failed")})
    known, latest = _deliveries_now(project), max(published, default=None)
    days = tuple(_day(project, day, known, day == latest) for day in _due(project, ran))
    champion, warnings = None, []
    try:
        if ran or project.warehouse_path.exists():
            tracker = Tracker.open(project)
            champion, days = _champion(tracker), _with_interruptions(tracker, days)
    except PipelineError as error:
        warnings.append(f"The champion is unknown. {error}")
    return Status(project.config.name, days, champion, tuple(warnings))


def _due(project: Project, ran: list[dt.date]) -> list[dt.date]:
    """Every day from the first run to the last time that the schedule came round."""
    if not ran:
        return []
    config = project.config
    now = dt.datetime.now(ZoneInfo(config.timezone))
    last = now.date() - dt.timedelta(now.time() < config.schedule.time)
    first = ran[0]
    if config.retention_days:
        first = max(first, min(ran[-1], now.date()) - dt.timedelta(config.retention_days - 1))
    return sorted({*ran, *(first + dt.timedelta(n) for n in range((last - first).days + 1))})


def _day(project: Project, day: dt.date, known: list[Delivery], is_latest: bool) -> DayStatus:
    if failure := read_entry(project.failed_folder(day)):
        return DayStatus(day, "failed", failure.summary.error)
    entry = read_entry(project.published_folder(day))
    if entry is None or entry.inputs is None:
        return DayStatus(day, "missed")
    summary, reason = entry.summary, _staleness(project, day, entry.inputs, known, is_latest)
    return DayStatus(
        date=day,
        status="stale" if reason else "published",
        reason=reason,
        rows=summary.rows,
        method=summary.method,
        imputation_error=summary.metrics["imputation_error"],
        prediction_error=summary.metrics["prediction_error"],
        model_version=summary.model_version,
        mlflow_run_id=summary.mlflow_run_id,
    )


def _staleness(
    project: Project, day: dt.date, inputs: Inputs, known: list[Delivery], is_latest: bool
) -> str | None:
    config = project.config.as_of(day)
    if settings_of(config) != inputs.settings:
        return "The settings have changed."
    for it in inputs.deliveries:
        if arrivals.is_skipped(config.feeds[it.feed], it.day, it.file):
            return f"{it.file} is now listed under skip."
    used = {(it.feed, it.day): it.sha256 for it in inputs.deliveries}
    for name, feed in config.feeds.items():
        # An undated file has no history, so only the latest day can fall behind it.
        if feed.is_dated or is_latest:
            for it in arrivals.up_to(day, feed, (it for it in known if it.feed == name)):
                if (name, it.day) not in used:
                    return f"{it.file} came late."
                if used[name, it.day] != it.sha256:
                    return f"{it.file} was corrected." if it.day else f"{it.file} has changed."
    return None


def _deliveries_now(project: Project) -> list[Delivery]:
    """What a run would find: the files on disk, and the stored ones that were archived away."""
    config = project.config
    stored: dict[Delivery, str] = {}
    if project.warehouse_path.exists():
        with suppress(WarehouseBusyError), connect(project.warehouse_path, 2) as warehouse:
            for name in config.feeds:
                stored |= arrivals.stored(warehouse, project, name)
    found = {(it.feed, it.day): it for it in stored}
    for name, feed in config.feeds.items():
        for day, file in arrivals.files_of(feed, project.folder).items():
            path, former = arrivals.locate(file, project.folder), found.get((name, day))
            with suppress(OSError):
                if former is None or stored[former] != arrivals.signature(path, feed):
                    found[name, day] = Delivery(name, day, file, file_digest(path), "")
    return list(found.values())


def _with_interruptions(tracker: Tracker, days: tuple[DayStatus, ...]) -> tuple[DayStatus, ...]:
    """A run that was killed as it published leaves a whole folder, but no lasting record."""
    with mlflow_errors(tracker.uri):
        unfinished = {run.info.run_id for run in tracker.search("attributes.status != 'FINISHED'")}
    return tuple(
        replace(it, status="stale", reason="Its run did not finish.")
        if it.mlflow_run_id in unfinished
        else it
        for it in days
    )


def _champion(tracker: Tracker) -> Champion | None:
    registry = Registry(tracker)
    version = registry.champion()
    if version is None:
        return None
    return Champion(version.number, version.day, registry.is_pinned(), version.run_id)
