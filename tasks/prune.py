"""Drop what is past retention."""

from datetime import date, timedelta

from tasks.common import folders
from tasks.common.step import step
from tasks.config.project import Project
from tasks.history.inputs import mark_of
from tasks.history.ledger import days_in, read_entry
from tasks.tracking import Registry, Tracker, mlflow_errors
from tasks.warehouse import connect, deliveries, transaction

_PRUNED_TAG = "ssi.pruned"


@step("prune")
def prune(tracker: Tracker, day: date, retention_days: int) -> None:
    """Drop the outputs, artifacts and model versions of old days. Their metrics stay in MLflow."""
    project, registry = tracker.project, Registry(tracker)
    last_pruned = day - timedelta(retention_days)
    with mlflow_errors(tracker.uri):
        champion = registry.champion()
        for run in list(tracker.search("tags.`ssi.kind` = 'daily'")):
            is_champion = champion is not None and champion.run_id == run.info.run_id
            is_old = date.fromisoformat(run.data.tags["date"]) <= last_pruned
            if is_old and not is_champion and _PRUNED_TAG not in run.data.tags:
                registry.withdraw(run.info.run_id)
                tracker.delete_files(run.info)
                tracker.client.set_tag(run.info.run_id, _PRUNED_TAG, "true")
    for parent in (project.output, project.output / "failed"):
        for old in days_in(parent):
            if old <= last_pruned and not (champion and champion.day == old):
                folders.remove(parent / old.isoformat())
    _drop_unused_deliveries(project)


def _drop_unused_deliveries(project: Project) -> None:
    entries = (read_entry(project.published_folder(day)) for day in days_in(project.output))
    used = {
        (day, mark)
        for entry in entries
        if entry and entry.inputs
        for (_, day), mark in entry.inputs.marks().items()
    }
    with connect(project.warehouse_path) as warehouse, transaction(warehouse):
        kept = deliveries.sightings(warehouse)
        needed = {seen.sha256 for seen in kept if (seen.day, mark_of(seen.sha256)) in used}
        deliveries.drop_replaced(warehouse, needed)
