"""What the warehouse and MLflow hold now, to compare with what the ledger says."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, field
from typing import Self

from tasks.config.day_files import MODEL
from tasks.config.project import ProjectFolder
from tasks.history.champions import Champions, Promotion
from tasks.history.ledger import Summary, days_in, read_entry
from tasks.tracking import Pin, Registry, Tracker, Version, mlflow_errors
from tasks.warehouse import (
    Connection,
    Delivery,
    WarehouseBusyError,
    arrivals,
    connection,
    deliveries,
)


@dataclass(frozen=True)
class Warehoused:
    signatures: dict[Delivery, str] = field(default_factory=dict)  # of the deliveries that count
    sightings: tuple[deliveries.Sighting, ...] = ()

    @classmethod
    def of(cls, warehouse: Connection, project: ProjectFolder) -> Self:
        signatures: dict[Delivery, str] = {}
        for name in project.config.all_sources:
            signatures |= arrivals.stored(warehouse, project, name)
        return cls(signatures, tuple(deliveries.sightings(warehouse)))

    @classmethod
    def peek(cls, project: ProjectFolder) -> Self | None:
        """Read without writing or waiting. Returns None while a run holds the warehouse."""
        if not connection.exists(project.warehouse_path):
            return cls()
        with suppress(WarehouseBusyError), connection.reading(project.warehouse_path) as warehouse:
            return cls.of(warehouse, project)
        return None


@dataclass(frozen=True)
class Tracked:
    """The state of some runs in MLflow. A run that is missing or deleted has no status."""

    statuses: dict[str, str]
    with_model: frozenset[str]
    versions: dict[str, Version]
    champion: Version | None
    promotions: Sequence[Promotion] = ()

    @classmethod
    def of(cls, tracker: Tracker, summaries: Collection[Summary]) -> Self:
        registry, of_models = Registry(tracker), {summary.run_of_model for summary in summaries}
        with mlflow_errors(tracker.uri):
            runs = list(tracker.among(of_models | {one.mlflow_run_id or "" for one in summaries}))
            return cls(
                statuses={run.run_id: run.status for run in runs},
                with_model=frozenset(
                    run.run_id
                    for run in runs
                    if run.run_id in of_models and tracker.files_of(run, MODEL)
                ),
                versions={version.run_id: version for version in registry.versions()},
                champion=registry.champion(),
                promotions=Champions(registry).history(),
            )

    def version_of(self, summary: Summary) -> int | None:
        """The version that scored a day. The ledger's number may be reused after a restore."""
        version = self.versions.get(summary.run_of_model)
        return version.number if version else None

    def is_accepted(self, summary: Summary) -> bool:
        version = self.versions.get(summary.mlflow_run_id or "")
        return version is not None and version.is_sound


def open_tracker(project: ProjectFolder) -> Tracker:
    return Tracker.open(project, _published_runs(project))


def read_tracker(project: ProjectFolder) -> AbstractContextManager[Tracker]:
    return Tracker.reading(project, _published_runs(project))


def lost_pin(tracker: Tracker) -> list[str]:
    """A warning, if a pin no longer holds."""
    project = tracker.project
    days = days_in(project.output)
    entry = read_entry(project.published_folder(days[-1])) if days else None
    former_name = entry.inputs.settings["name"] if entry and entry.inputs else None
    loss = Pin(Registry(tracker)).loss(former_name)
    return [loss] if loss else []


def _published_runs(project: ProjectFolder) -> Iterator[str]:
    for day in reversed(days_in(project.output)):
        if (entry := read_entry(project.published_folder(day))) and entry.summary.mlflow_run_id:
            yield entry.summary.mlflow_run_id
