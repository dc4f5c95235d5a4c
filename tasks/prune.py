"""Drop what is past retention."""

from datetime import UTC, date, datetime, timedelta

from tasks.common import folders
from tasks.common.step import step
from tasks.config.project import ProjectFolder
from tasks.history.inputs import mark_of
from tasks.history.ledger import days_in, read_entry
from tasks.tracking import Registry, Tracker, mlflow_errors, rewriting
from tasks.tracking.connection import has_own_store
from tasks.warehouse import connect, deliveries, snapshots, transaction

_PRUNED_TAG = "ssi.pruned"


@step("prune")
def prune(tracker: Tracker, day: date, retention_days: int) -> None:
    """Drop the outputs, artifacts and model versions of old days. Their metrics stay in MLflow."""
    project, last_pruned = tracker.project, day - timedelta(retention_days)
    champion = Registry(tracker).champion()
    with mlflow_errors(tracker.uri):
        runs = list(tracker.every_run())
        for run in runs:
            tags = run.data.tags
            is_due = tags.get("ssi.kind") == "daily" and _PRUNED_TAG not in tags
            is_champion = champion is not None and champion.run_id == run.info.run_id
            if is_due and not is_champion and date.fromisoformat(tags["date"]) <= last_pruned:
                rewriting.withdraw(tracker, run.info.run_id)
                tracker.delete_files(run.info)
                if run.info.lifecycle_stage == "active":  # A deleted run takes no tag.
                    tracker.client.set_tag(run.info.run_id, _PRUNED_TAG, "true")
    if has_own_store(project):
        listed = {run.info.run_id for run in runs} | {champion.run_id if champion else ""}
        _drop_unlisted_artifacts(project, listed, last_pruned)
    for parent in (project.output, project.output / "failed"):
        for old in days_in(parent):
            if old <= last_pruned and not (champion and champion.day == old):
                folders.remove(parent / old.isoformat())
    _drop_unused_deliveries(project, last_pruned)


def _drop_unlisted_artifacts(project: ProjectFolder, listed: set[str], last_pruned: date) -> None:
    """A lost or restored store leaves folders behind. Their age stands in for their day."""
    entries = (read_entry(project.published_folder(day)) for day in days_in(project.output))
    kept = {
        entry.summary.mlflow_run_id
        for entry in entries
        if entry and entry.summary.date > last_pruned
    }
    for settings in list(project.artifacts.glob("*/artifacts/settings.json")):
        written = project.config.day_of(datetime.fromtimestamp(settings.stat().st_mtime, UTC))
        if (home := settings.parents[1]).name not in listed | kept and written <= last_pruned:
            folders.remove(home)


def _drop_unused_deliveries(project: ProjectFolder, last_pruned: date) -> None:
    days = days_in(project.output)
    entries = (read_entry(project.published_folder(day)) for day in days)
    used = {
        (day, mark)
        for entry in entries
        if entry and entry.inputs
        for (_, day), mark in entry.inputs.marks().items()
    }
    with connect(project.warehouse_path) as warehouse, transaction(warehouse):
        kept = deliveries.sightings(warehouse)
        needed = {seen.sha256 for seen in kept if (seen.day, mark_of(seen.sha256)) in used}
        snapshots.drop_superseded(warehouse, project, days, last_pruned)
        deliveries.drop_replaced(warehouse, needed)
