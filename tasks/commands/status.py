"""Which days are published, failed, missed or stale, and which model is the champion."""

import datetime as dt
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo

from tasks.common.errors import PipelineError
from tasks.config.project import ProjectFolder
from tasks.erasure import list_checks
from tasks.history import lost_deliveries
from tasks.history.champions import Promotion
from tasks.history.day import Day, State
from tasks.history.ledger import Summary, days_in, read_entry
from tasks.history.stores import Tracked, Warehoused, lost_pin, read_tracker
from tasks.live.plan import RegisteredFit
from tasks.modelling.policy import changed_response
from tasks.tracking import Pin, Registry, Tracker, Version
from tasks.tracking.stored_fits import StoredFit, lacking_rules
from tasks.warehouse import Delivery, arrivals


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
    verdict: Literal["good", "attention", "accepted"] | None = None
    attention: tuple[str, ...] = ()
    refitted: bool | None = None
    live_version: int | None = None
    live_error: float | None = None
    decay: str | None = None
    accepting_command: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class ChampionStatus:
    version: int
    date: dt.date
    pinned: bool
    mlflow_run_id: str


@dataclass(frozen=True)
class Status:
    name: str
    days: tuple[DayStatus, ...]
    champion: ChampionStatus | None
    warnings: tuple[str, ...]
    challenger: ChampionStatus | None = None  # the version that awaits sign-off
    promotions: tuple[Promotion, ...] = ()  # oldest first


def status_of(project: ProjectFolder) -> Status:
    """This writes nothing, and does not wait for a run."""
    entries = {day: read_entry(project.published_folder(day)) for day in days_in(project.output)}
    summaries = {day: entry.summary for day, entry in entries.items() if entry}
    failed, latest = set(days_in(project.output / "failed")), max(entries, default=None)
    ran = sorted({*entries, *failed})
    warnings = list_checks.warnings_of(project)
    known = _deliveries(project, latest, warnings)
    tracked, champion, challenger = None, None, None
    if ran or project.warehouse_path.exists():
        tracked, champion, challenger = _in_mlflow(project, list(summaries.values()), warnings)
    days = tuple(
        _row(
            day, Day(project, day).state(known, tracked, day == latest), summaries.get(day), tracked
        )
        if day in entries or day in failed
        else DayStatus(day, "missed")
        for day in _due(project, ran)
    )
    return Status(
        project.config.name,
        days,
        champion,
        tuple(warnings),
        challenger,
        tuple(tracked.promotions if tracked else ()),
    )


def _deliveries(
    project: ProjectFolder, latest: dt.date | None, warnings: list[str]
) -> list[Delivery] | None:
    """What a run would find. None if the warehouse cannot say what was archived away."""
    try:
        stored = Warehoused.peek(project)
    except PipelineError as error:
        warnings.append(str(error))
        return None
    if stored is None:
        warnings.append("The warehouse is in use, so late or corrected files were not looked for.")
        return None
    if latest and (
        lost := lost_deliveries.lost_files(project.as_of(latest), latest, stored.sightings)
    ):
        warnings.append(str(lost_deliveries.refusal(lost)))
    return arrivals.as_a_run_would_find(project, stored.signatures)


def _in_mlflow(
    project: ProjectFolder, summaries: list[Summary], warnings: list[str]
) -> tuple[Tracked | None, ChampionStatus | None, ChampionStatus | None]:
    try:
        quick = Tracker.quick(project)
        with nullcontext(quick) if quick else read_tracker(project) as tracker:
            tracked = Tracked.of(tracker, summaries)
            is_pinned, challenger = Pin(Registry(tracker)).holds(), Registry(tracker).challenger()
            warnings += [*lost_pin(tracker), *lacking_rules(tracker, tracked.champion)]
            warnings += _outdated(tracker, tracked.champion, challenger)
    except PipelineError as error:
        warnings.append(f"The champion is unknown. {error}")
        return None, None, None
    in_use, waiting = (
        ChampionStatus(version.number, version.day, pinned, version.run_id) if version else None
        for version, pinned in ((tracked.champion, is_pinned), (challenger, False))
    )
    return tracked, in_use, waiting


def _outdated(
    tracker: Tracker, champion: Version | None, challenger: Version | None
) -> Iterator[str]:
    config = tracker.project.config
    if champion:
        yield from changed_response(
            StoredFit(tracker, champion.run_id).config, config, champion.number
        )
    if challenger and (reason := RegisteredFit.of(tracker, challenger).mismatch(config)):
        yield f"The challenger, version {challenger.number}, is out of date: {reason}."


def _due(project: ProjectFolder, ran: list[dt.date]) -> list[dt.date]:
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


def _row(day: dt.date, state: State, summary: Summary | None, tracked: Tracked | None) -> DayStatus:
    if summary is None or state.status in ("failed", "missed"):
        return DayStatus(day, state.status, state.reason)
    is_accepted = summary.verdict == "attention" and tracked and tracked.is_accepted(summary)
    return DayStatus(
        date=day,
        status=state.status,
        reason=state.reason,
        rows=summary.rows,
        method=summary.method,
        imputation_error=summary.metrics["imputation_error"],
        prediction_error=summary.metrics["prediction_error"],
        model_version=tracked.version_of(summary) if tracked else summary.model_version,
        mlflow_run_id=summary.mlflow_run_id,
        verdict="accepted" if is_accepted else summary.verdict,
        attention=summary.attention,
        refitted=summary.refitted,
        live_version=summary.live_version,
        live_error=summary.metrics.get("live_error"),
        decay=summary.decay,
        accepting_command=summary.accepting_command,
    )
