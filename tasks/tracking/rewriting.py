"""Change a finished or deleted run's artifacts and versions, for an erasure or an acceptance."""

from __future__ import annotations

import filecmp
import json
import posixpath
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from tasks.common import changes, folders
from tasks.common.changes import Changes
from tasks.common.errors import PipelineError
from tasks.common.logins import without_login
from tasks.tracking.connection import mlflow_errors
from tasks.tracking.ownership import how_to_claim
from tasks.tracking.registry import CHAMPION, Registry
from tasks.tracking.runs import Tracker

if TYPE_CHECKING:
    from mlflow.entities import Run

_FILES, _REMOVED = "files", "removed.json"


def is_elsewhere(tracker: Tracker, run: Run) -> bool:
    """Whether a run has artifacts outside the project's own folder."""
    is_here = run.info.artifact_uri.startswith(tracker.project.artifacts.as_uri() + "/")
    return not is_here and bool(tracker.files_of(run.info, ""))


@contextmanager
def copied(tracker: Tracker, run: Run, parent: Path | None) -> Iterator[Path]:
    """A temporary copy of a run's artifacts, in `parent`.

    If that is the project's .ssi/, the next run removes a copy that a killed process leaves.
    """
    with TemporaryDirectory(dir=parent, prefix="scratch-") as folder:
        tracker.repository(run.info).download_artifacts("", folder)
        yield Path(folder)


def apply(tracker: Tracker, run: Run, wanted: Changes) -> None:
    """Change a run's artifacts. The changes are kept in .ssi/ until MLflow has them all."""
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


def overwrite(tracker: Tracker, run: Run, files: Changes) -> None:
    """Replace some of a run's artifacts. Unlike `apply`, this keeps nothing pending."""
    with TemporaryDirectory(dir=tracker.project.state, prefix="scratch-") as folder:
        changes.write(files, Path(folder))
        _overwrite(tracker, run, Path(folder))


def resume(tracker: Tracker, run: Run) -> None:
    """Send a run's pending changes and check them. If that fails, they stay pending."""
    if not (pending := _pending(tracker, run)).exists():
        return
    tracker.require_own(run.info.experiment_id)
    try:
        try:
            tracker.delete_files(run.info, json.loads((pending / _REMOVED).read_text("utf-8")))
        finally:  # A store that refuses deletes still gets the cleaned files.
            _overwrite(tracker, run, pending / _FILES)
    except PipelineError as error:
        raise PipelineError(
            f"The erasure is not finished. {error} Then run 'ssi erase' again."
        ) from error
    folders.remove(pending)


def versions_of(tracker: Tracker, run_id: str) -> list[int]:
    """The numbers of a run's versions, under any name."""
    with mlflow_errors(tracker.uri):
        return [int(version.version) for version in Registry(tracker).versions_from(run_id)]


def lost_uses(tracker: Tracker, run_id: str) -> list[str]:
    """A warning, if `withdraw` would take a run's model from an alias or another name.

    The project's own champion is not named, because the erasure replaces it.
    """
    registry = Registry(tracker)
    with mlflow_errors(tracker.uri):
        uses = [use for use in registry.uses_of(run_id) if use != f"{registry.name}@{CHAMPION}"]
    if not uses:
        return []
    return [
        f"The model of MLflow run {run_id} cannot be cleaned, so this erasure also removes "
        f"{', '.join(uses)}. Whatever loads that needs another version."
    ]


def withdraw(tracker: Tracker, run_id: str) -> None:
    """Delete a run's versions under any name, even those that have an alias."""
    with mlflow_errors(tracker.uri):
        Registry(tracker).delete_versions(run_id)


def not_cleaned(tracker: Tracker) -> list[str]:
    """A warning for each name that has runs of this folder's original, or of a copy of it."""
    with mlflow_errors(tracker.uri):
        names = [experiment.name for experiment in tracker.ownership.not_owned()]
    return [
        f"The runs of {name} in MLflow at {tracker.address} were not cleaned. They were made by "
        "this folder's original, or by a copy of it: run 'ssi erase' there too. "
        f"{how_to_claim(name)}"
        for name in names
    ]


def _overwrite(tracker: Tracker, run: Run, folder: Path) -> None:
    """Upload a folder's files, and raise unless each reads back the same."""
    repository = tracker.repository(run.info)
    for file in sorted(filter(Path.is_file, folder.rglob("*"))):
        name, refusal = file.relative_to(folder).as_posix(), None
        with TemporaryDirectory(dir=tracker.project.state, prefix="scratch-") as scratch:
            try:
                repository.log_artifact(str(file), posixpath.dirname(name) or None)
                if filecmp.cmp(file, repository.download_artifacts(name, scratch), shallow=False):
                    continue
            except Exception as error:  # Each kind of store raises its own library's errors.
                refusal = error
        raise PipelineError(
            f"{name} of MLflow run {run.info.run_id} could not be replaced. Check that "
            f"{without_login(run.info.artifact_uri)} can be reached, and allows overwriting."
        ) from refusal


def _pending(tracker: Tracker, run: Run) -> Path:
    return tracker.project.state / f"erasing-{run.info.run_id}"
