"""Clear up after killed runs, and prune what is past retention."""

import shutil
from datetime import date, timedelta

from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from tasks.common import folders
from tasks.common.step import step
from tasks.config.project import Project
from tasks.history.ledger import days_in, read_entry
from tasks.tracking import Registry, Tracker, mlflow_errors
from tasks.warehouse import connect, deliveries, transaction

_PRUNED_TAG = "ssi.pruned"


def recover(project: Project) -> Tracker:
    """Undo what a killed run left. This also finds early that MLflow cannot be reached."""
    folders.recover(project.output)
    folders.recover(project.output / "failed")
    for scratch in project.state.glob("scratch-*"):
        shutil.rmtree(scratch, ignore_errors=True)
    tracker = Tracker.open(project)
    with mlflow_errors(tracker.uri):
        tracker.end_abandoned()
        for status in ("KILLED", "FAILED"):
            for run in tracker.search(f"attributes.status = '{status}'"):
                Registry(tracker).withdraw(run.info.run_id)
    return tracker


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
                get_artifact_repository(run.info.artifact_uri, tracker.uri).delete_artifacts()
                tracker.client.set_tag(run.info.run_id, _PRUNED_TAG, "true")
    for parent in (project.output, project.output / "failed"):
        for old in days_in(parent):
            if old <= last_pruned and not (champion and champion.day == old):
                folders.remove(parent / old.isoformat())

    kept = (read_entry(project.published_folder(it)) for it in days_in(project.output))
    needed = {
        it.content for entry in kept if entry and entry.inputs for it in entry.inputs.deliveries
    }
    with connect(project.warehouse_path) as warehouse, transaction(warehouse):
        deliveries.drop_replaced(warehouse, needed)
