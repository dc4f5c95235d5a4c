"""Start, fill, find and end a project's MLflow runs."""

from __future__ import annotations

import json
import os
import posixpath
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import unquote

from ssi import storage
from ssi.cells.spelling import counted
from tasks.common import folders
from tasks.common.errors import PipelineError, UsageError
from tasks.common.logins import without_login
from tasks.config.project import ProjectFolder
from tasks.tracking.connection import all_pages, connect, mlflow_errors, reading, unless_absent
from tasks.tracking.ownership import OWNER_TAG, Owner, Ownership, claimed_name, how_to_claim
from tasks.tracking.reader import StoreReader

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run, RunInfo

_RUNS_PER_SEARCH = 200
_LARGE_BYTES = 8 * 1024**2


class Tracker:
    """A project's runs. `known_runs` are the ids of those that its published days name."""

    def __init__(
        self,
        project: ProjectFolder,
        client: MlflowClient,
        experiment_id: str,
        known_runs: Iterable[str],
    ) -> None:
        self.project = project
        self.client = client
        self.experiment_id = experiment_id
        self.uri = project.tracking_uri
        self.address = without_login(self.uri)
        self.ownership = Ownership(project, client, known_runs)
        self._loaded: dict[tuple[str, str], Any] = {}

    @classmethod
    def open(cls, project: ProjectFolder, known_runs: Iterable[str] = ()) -> Self:
        tracker = cls(project, *connect(project), known_runs)
        if claimed_name():
            with mlflow_errors(tracker.uri):
                tracker.ownership.record(tracker.experiment_id)
        return tracker

    @classmethod
    def quick(cls, project: ProjectFolder) -> Self | None:
        """A tracker that only reads the project's own store, if that is ready to be read."""
        reader: Any = StoreReader.of(project)
        return reader and cls(project, reader, reader.experiment_id, ())

    @classmethod
    @contextmanager
    def reading(cls, project: ProjectFolder, known_runs: Iterable[str] = ()) -> Iterator[Self]:
        """A tracker that writes nothing. `experiment_id` is empty if there is no experiment."""
        with reading(project) as client:
            experiment = client.get_experiment_by_name(project.config.name)
            yield cls(project, client, experiment.experiment_id if experiment else "", known_runs)

    def require_own(self, experiment_id: str) -> None:
        """Raise unless this folder may change the experiment's runs and its model."""
        with mlflow_errors(self.uri):
            if (owner := self.ownership.owner_of(experiment_id)) is Owner.THIS_FOLDER:
                return
            name = self.client.get_experiment(experiment_id).name
        belongs = "belongs" if owner is Owner.ANOTHER_FOLDER else "may belong"
        raise UsageError(
            f"The name {name} in MLflow at {self.address} {belongs} to another project, which "
            "has this folder's id. If this folder is a copy, give it a name of its own in "
            f"ssi.yaml. {how_to_claim(name)}"
        )

    @contextmanager
    def run(self, name: str, tags: Mapping[str, str]) -> Iterator[str]:
        """Start a run. It is marked as failed if the block raises; otherwise call `finish`."""
        self.require_own(self.experiment_id)
        with mlflow_errors(self.uri):
            self.ownership.record(self.experiment_id)
            tags = {**tags, OWNER_TAG: self.ownership.project_id, "mlflow.source.name": "ssi"}
            run_id = self.client.create_run(
                self.experiment_id, tags=tags, run_name=name
            ).info.run_id
            try:
                yield run_id
            except BaseException:
                # If MLflow itself is gone, the next run ends this one as abandoned.
                with suppress(PipelineError), mlflow_errors(self.uri):
                    self.client.set_terminated(run_id, "FAILED")
                raise

    def finish(self, run_id: str) -> None:
        self.client.set_terminated(run_id, "FINISHED")

    def log(
        self,
        run_id: str,
        params: Mapping[str, object],
        metrics: Mapping[str, float | list[float] | None],
    ) -> None:
        """Log parameters and metrics. A list becomes a curve, and None is left out."""
        from mlflow.entities import Metric, Param

        now = int(time.time() * 1000)
        self.client.log_batch(
            run_id,
            params=[Param(name, str(value)) for name, value in params.items() if value is not None],
            metrics=[
                Metric(name, value, now, step)
                for name, values in metrics.items()
                if values is not None
                for step, value in enumerate(values if isinstance(values, list) else [values])
            ],
        )

    def search(self, condition: str) -> Iterator[Run]:
        """This folder's runs under its current name that meet an MLflow filter, newest first."""
        if self.ownership.owns(self.experiment_id):
            condition = f"{self.ownership.run_filter} AND {condition}"
            yield from all_pages(self.client.search_runs, [self.experiment_id], condition)

    def every_run(self) -> Iterator[Run]:
        """This folder's runs under any name. Deleted runs count, because their files remain."""
        runs = self.ownership.runs_with_id()
        return (run for run in runs if self.ownership.owns(run.info.experiment_id))

    def among(self, run_ids: Collection[str]) -> Iterator[RunInfo]:
        """Those of these runs that MLflow has, and that are not deleted."""
        ids = [f"'{run_id}'" for run_id in run_ids if run_id.isalnum()]
        for start in range(0, len(ids), _RUNS_PER_SEARCH) if self.experiment_id else ():
            wanted = f"attributes.run_id IN ({', '.join(ids[start : start + _RUNS_PER_SEARCH])})"
            yield from (run.info for run in self.client.search_runs([self.experiment_id], wanted))

    def names_in(self, run_id: str, path: str | None = None) -> list[str]:
        """The artifacts directly under `path`; none if the run is gone."""
        with mlflow_errors(self.uri), unless_absent():
            return [artifact.path for artifact in self.client.list_artifacts(run_id, path)]
        return []

    def files_of(self, run: RunInfo, path: str) -> list[str]:
        """The artifacts directly under `path`, also of a deleted run."""
        if isinstance(self.client, StoreReader):
            return self.names_in(run.run_id, path)
        return [artifact.path for artifact in self.repository(run).list_artifacts(path)]

    def delete_files(self, run: RunInfo, paths: Collection[str] = ("",)) -> None:
        """Delete these files and folders of a run, or all of them, and raise if any is left.

        `delete_artifacts` can return having deleted nothing, as when S3 refuses each key.
        """
        self.require_own(run.experiment_id)
        repository, refusal = self.repository(run), None
        for path in paths:
            try:
                # A run that lists nothing may still have a partial upload, which MLflow hides.
                if not path or _files_under(repository, path):
                    repository.delete_artifacts(path or None)
            except Exception as error:  # Each kind of store raises its own library's errors.
                refusal = error
        if left := [file for path in paths for file in _files_under(repository, path)]:
            raise PipelineError(
                f"MLflow run {run.run_id} still has {counted(len(left), 'file')} that had to be "
                f"deleted, such as {left[0]}. Allow deletes at {without_login(run.artifact_uri)}."
            ) from refusal

    def repository(self, run: RunInfo) -> Any:
        """A run's artifact store. Unlike the client, it can delete, and write to a deleted run."""
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        return get_artifact_repository(run.artifact_uri, self.uri)

    def first_mention(self, warnings: Iterable[str]) -> list[str]:
        """Those of these warnings that the project has not given before. They are remembered."""
        path, given = self.project.state / "warned.json", []
        with suppress(FileNotFoundError, ValueError):
            given = json.loads(path.read_text())
        if new := [warning for warning in warnings if warning not in given]:
            with folders.drafted(path) as draft:
                draft.write_text(json.dumps(given + new))
        return new

    def end_abandoned(self) -> None:
        """End the runs of killed processes. The caller holds the project's lock."""
        for run in list(self.search("attributes.status = 'RUNNING'")):
            self.client.set_terminated(run.info.run_id, "KILLED")

    def log_files(self, run_id: str, folder: Path) -> None:
        """Log a folder's files. In the project's own store, a large one is a hard link."""
        run = self.client.get_run(run_id).info
        local = self.project.artifacts.as_uri() + "/"
        for path in folder.iterdir():
            if path.is_dir():
                self.client.log_artifacts(run_id, str(path), path.name)
                continue
            if run.artifact_uri.startswith(local) and path.stat().st_size >= _LARGE_BYTES:
                target = self.project.artifacts / unquote(run.artifact_uri.removeprefix(local))
                with suppress(OSError):  # Some file systems have no hard links.
                    target.mkdir(parents=True, exist_ok=True)
                    os.link(path, target / path.name)
                    continue
            self.client.log_artifact(run_id, str(path))

    @contextmanager
    def artifacts(self, run_id: str, path: str) -> Iterator[Path]:
        """A copy of a run's artifacts under `path`, for as long as the block lasts."""
        with TemporaryDirectory(prefix="ssi-") as folder:
            yield self.download(run_id, path, Path(folder))

    def download(self, run_id: str, path: str, folder: Path) -> Path:
        with mlflow_errors(self.uri):
            return Path(self.client.download_artifacts(run_id, path, str(folder)))

    def load(self, run_id: str, path: str) -> Any:
        """Load an estimator that a run saved. Only a `TransientError` is worth a retry."""
        if (run_id, path) not in self._loaded:
            self._loaded[run_id, path] = self._load(run_id, path)
        return self._loaded[run_id, path]

    def _load(self, run_id: str, path: str) -> Any:
        if not self.names_in(run_id, path):
            raise PipelineError(
                f"MLflow run {run_id} no longer has its {path}. "
                "'ssi status' lists the days to run again."
            )
        try:
            with self.artifacts(run_id, path) as folder:
                return storage.load(folder)
        except (OSError, ValueError) as error:
            raise PipelineError(
                f"{path} of MLflow run {run_id} cannot be loaded: {error}"
            ) from error

    def link(self, run_id: str, artifact: str | None = None) -> str:
        local_ui = os.environ.get("SSI_MLFLOW_UI") or "http://127.0.0.1:5000"
        address = self.uri if self.uri.startswith("http") else local_ui
        inside = f"/{run_id}/artifacts/{artifact}" if artifact else f"/{run_id}"
        return without_login(address).rstrip("/") + self.page_of_runs(inside)

    def page_of_runs(self, inside: str = "") -> str:
        """The path of the experiment's runs in MLflow's UI."""
        # Without this workflow type, the UI shows its pages about language models.
        return f"/#/experiments/{self.experiment_id}/runs{inside}?workflowType=machine_learning"


def _files_under(repository: Any, path: str) -> list[str]:
    """The file at `path`, or all files at any depth in the folder there."""
    # MLflow lists a file as empty, so only its parent's listing shows that it is there.
    siblings = repository.list_artifacts(posixpath.dirname(path) or None)
    unvisited = [entry for entry in siblings if path in ("", entry.path)]
    files = []
    while unvisited:
        if (entry := unvisited.pop()).is_dir:
            unvisited += repository.list_artifacts(entry.path)
        else:
            files.append(entry.path)
    return sorted(files)
