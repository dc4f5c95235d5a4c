"""Delete the days that are past retention."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from ssi.cells.spelling import counted
from tasks.common import folders
from tasks.common.errors import PipelineError
from tasks.common.step import step
from tasks.config.day_files import SETTINGS_FILE
from tasks.config.project import ProjectFolder
from tasks.history.inputs import mark_of
from tasks.history.ledger import days_in, read_entry
from tasks.tracking import Registry, Tracker, mlflow_errors
from tasks.tracking.connection import has_own_store
from tasks.tracking.ownership import Owner, how_to_claim
from tasks.warehouse import connect, deliveries, snapshots, transaction

_PRUNED_TAG = "ssi.pruned"


@step("prune")
def prune(tracker: Tracker, day: date, retention_days: int) -> list[str]:
    """Delete the outputs, artifacts and model versions of old days. Their metrics stay in MLflow.

    Returns warnings: once for what is kept on purpose, and each time for what cannot be deleted.
    """
    project, last_pruned = tracker.project, day - timedelta(retention_days)
    registry = Registry(tracker)
    in_use = list(filter(None, (registry.champion(), registry.challenger())))
    # A day that stays needs the model that scored it, to be explained or run again.
    entries = (
        read_entry(project.published_folder(one))
        for one in days_in(project.output)
        if one > last_pruned
    )
    kept_runs = {version.run_id for version in in_use} | {
        entry.summary.model_run_id for entry in entries if entry
    }
    with mlflow_errors(tracker.uri):
        runs = {run.info.run_id: run.data.tags for run in tracker.every_run()}
        due = {
            run_id: tags["date"]
            for run_id, tags in runs.items()
            if tags.get("ssi.kind") == "daily"
            and _PRUNED_TAG not in tags
            and date.fromisoformat(tags["date"]) <= last_pruned
            and run_id not in kept_runs
        }
        kept, failures = _prune_runs(registry, due)
        kept += _of_unknown_owner(tracker)
        if has_own_store(project):
            for folder in _old_artifact_folders(project, last_pruned):
                if folder.name not in runs and not registry.uses_of(folder.name):
                    folders.remove(folder)
    for parent in (project.output, project.output / "failed"):
        for old in days_in(parent):
            if old <= last_pruned and old not in [version.day for version in in_use]:
                folders.remove(parent / old.isoformat())
    _drop_unused_deliveries(project, last_pruned)
    return tracker.first_mention(kept) + failures


def _prune_runs(registry: Registry, days: dict[str, str]) -> tuple[list[str], list[str]]:
    """Prune runs, given by id with their days. Returns warnings of those kept, and of failures."""
    tracker, kept, errors = registry.tracker, [], []
    for run_id, day in days.items():
        if uses := registry.uses_of(run_id):
            kept.append(
                f"The model and files of {day} are past retention, but are kept in MLflow for "
                f"{', '.join(uses)}."
            )
            continue
        run = tracker.client.get_run(run_id).info
        registry.delete_versions(run_id)
        try:
            tracker.delete_files(run)
        except PipelineError as error:
            errors.append(error)
            continue
        if run.lifecycle_stage == "active":  # A deleted run takes no tag.
            tracker.client.set_tag(run_id, _PRUNED_TAG, "true")
    if not errors:
        return kept, []
    failed = counted(len(errors), "run")
    return kept, [f"Retention could not delete the files of {failed}. {errors[0]}"]


def _of_unknown_owner(tracker: Tracker) -> list[str]:
    """A warning for each earlier name whose runs may be this folder's, and are left alone."""
    ownership, current = tracker.ownership, tracker.client.get_experiment(tracker.experiment_id)
    return [
        f"Retention leaves the runs of {experiment.name} in MLflow at {tracker.address} alone, "
        f"because this folder may be a copy of that project. {how_to_claim(experiment.name)}"
        for experiment in ownership.not_owned()
        if ownership.owner_of(experiment.experiment_id) is Owner.UNKNOWN
        and (experiment.creation_time or 0) <= (current.creation_time or 0)
    ]


def _old_artifact_folders(project: ProjectFolder, last_pruned: date) -> list[Path]:
    """The runs' folders that were written before retention, and belong to no newer day.

    A store that was lost or restored no longer lists them, so their age stands in for their day.
    """
    entries = (read_entry(project.published_folder(day)) for day in days_in(project.output))
    recent = {
        entry.summary.mlflow_run_id
        for entry in entries
        if entry and entry.summary.date > last_pruned
    }
    old = []
    for settings in project.artifacts.glob(f"*/artifacts/{SETTINGS_FILE}"):
        written = project.config.day_of(datetime.fromtimestamp(settings.stat().st_mtime, UTC))
        if (folder := settings.parents[1]).name not in recent and written <= last_pruned:
            old.append(folder)
    return old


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
        sightings = deliveries.sightings(warehouse)
        needed = {seen.sha256 for seen in sightings if (seen.day, mark_of(seen.sha256)) in used}
        snapshots.drop_superseded(warehouse, project, days, last_pruned)
        deliveries.drop_replaced(warehouse, needed)
