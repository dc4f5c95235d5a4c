"""Change the artifacts of a finished run, also a deleted one, wherever MLflow keeps them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion

from tasks.common import changes, folders
from tasks.common.changes import Changes
from tasks.tracking.connection import mlflow_errors
from tasks.tracking.runs import Tracker

_FILES, _REMOVED = "files", "removed.json"


def is_elsewhere(tracker: Tracker, run: Run) -> bool:
    """Whether it has artifacts that are not in the project's own folder."""
    is_here = run.info.artifact_uri.startswith(tracker.project.artifacts.as_uri() + "/")
    return not is_here and bool(tracker.files_of(run.info, ""))


@contextmanager
def copied(tracker: Tracker, run: Run, parent: Path | None) -> Iterator[Path]:
    """In the project's .ssi/, a copy that a killed process leaves is found and removed."""
    with TemporaryDirectory(dir=parent, prefix="scratch-") as folder:
        tracker.repository(run.info).download_artifacts("", folder)
        yield Path(folder)


def apply(tracker: Tracker, run: Run, wanted: Changes) -> None:
    """A server takes one file at a time, so all are kept here until it has the last."""
    if not wanted:
        return
    pending = _pending(tracker, run)
    with folders.staging(pending) as staged:
        (staged / _FILES).mkdir()
        changes.write(wanted, staged / _FILES)
        removed = [name for name, content in wanted.items() if content is None]
        (staged / _REMOVED).write_text(json.dumps(removed), "utf-8")
        staged.rename(pending)
    resume(tracker, run)


def resume(tracker: Tracker, run: Run) -> None:
    """Send the changes that the run has yet to get."""
    if not (pending := _pending(tracker, run)).exists():
        return
    repository, present = tracker.repository(run.info), tracker.files_of(run.info, "")
    for name in json.loads((pending / _REMOVED).read_text("utf-8")):
        if name in present:
            repository.delete_artifacts(name)
    repository.log_artifacts(str(pending / _FILES))
    folders.remove(pending)


def versions_of(tracker: Tracker, run_id: str) -> list[int]:
    with mlflow_errors(tracker.uri):
        return [int(found.version) for found in _versions(tracker, run_id)]


def withdraw(tracker: Tracker, run_id: str) -> None:
    """Delete a run's versions under any name, the champion too."""
    with mlflow_errors(tracker.uri):
        for found in _versions(tracker, run_id):
            tracker.client.delete_model_version(found.name, found.version)


def _versions(tracker: Tracker, run_id: str) -> list[ModelVersion]:
    return list(tracker.client.search_model_versions(f"run_id = '{run_id}'"))


def _pending(tracker: Tracker, run: Run) -> Path:
    return tracker.project.state / f"erasing-{run.info.run_id}"
