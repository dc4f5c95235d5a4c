"""Remove what killed and failed runs left behind. The caller holds the project's lock."""

import logging
import shutil

from tasks.common import folders
from tasks.common.errors import PipelineError
from tasks.config.project import ProjectFolder
from tasks.history.ledger import days_in, read_entry
from tasks.tracking import Registry, Tracker, mlflow_errors, rewriting

# MLflow copies a file under this name and then renames it. It never lists such a file.
_PARTIAL_UPLOADS = "*/artifacts/.artifact.uploading.*"

logger = logging.getLogger("ssi.steps")


def remove_files(project: ProjectFolder) -> None:
    """Undo half-done swaps, and delete temporary files, in output/ and .ssi/."""
    for parent in (project.output, project.output / "failed", project.state, project.artifacts):
        folders.recover(parent)
    for scratch in project.state.glob("scratch-*"):
        shutil.rmtree(scratch, ignore_errors=True)
    for upload in project.artifacts.glob(_PARTIAL_UPLOADS):
        upload.unlink()


def discard_runs(tracker: Tracker) -> None:
    """Delete the model versions and artifacts of MLflow runs that did not finish.

    A run that was killed while it published has all its files, and keeps them while they are used.
    """
    registry = Registry(tracker)
    with mlflow_errors(tracker.uri):
        registry.champion()  # This raises if the model is another project's.
        tracker.end_abandoned()
        runs = [
            run.info
            for status in ("KILLED", "FAILED")
            for run in tracker.search(f"attributes.status = '{status}'")
        ]
        published = _published_runs(tracker.project) if runs else set()
        for run in runs:
            registry.withdraw(run.run_id)
            if run.run_id in published or rewriting.versions_of(tracker, run.run_id):
                continue
            try:
                # Also when none is listed, since a partial upload never is.
                with mlflow_errors(tracker.uri):
                    tracker.delete_files(run)
            except PipelineError as error:
                logger.warning(
                    "The unfinished MLflow run %s keeps its files. %s", run.run_id, error
                )


def _published_runs(project: ProjectFolder) -> set[str | None]:
    entries = (read_entry(project.published_folder(day)) for day in days_in(project.output))
    return {entry.summary.mlflow_run_id for entry in entries if entry}
