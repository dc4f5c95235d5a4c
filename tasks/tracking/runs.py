"""Start, fill, find and end a project's MLflow runs."""

import os
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self
from urllib.parse import unquote

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run, RunInfo, ViewType
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from ssi import storage
from tasks.common import folders
from tasks.common.errors import PipelineError
from tasks.common.logins import without_login
from tasks.config.project import ProjectFolder
from tasks.tracking.connection import connect, mlflow_errors, reading, unless_absent

OWNER_TAG = "ssi.project_id"
_RUNS_A_SEARCH = 200
_LARGE_BYTES = 8 * 1024**2


class Tracker:
    """`known_runs` are runs that the project is sure to have made. They restore a lost id."""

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
        self._known_runs = known_runs

    @classmethod
    def open(cls, project: ProjectFolder, known_runs: Iterable[str] = ()) -> Self:
        return cls(project, *connect(project), known_runs)

    @classmethod
    @contextmanager
    def reading(cls, project: ProjectFolder, known_runs: Iterable[str] = ()) -> Iterator[Self]:
        """For a command that must write nothing. With no experiment yet, its id is empty."""
        with reading(project) as client:
            experiment = client.get_experiment_by_name(project.config.name)
            yield cls(project, client, experiment.experiment_id if experiment else "", known_runs)

    @cached_property
    def owner(self) -> str:
        """The project's id, which tells its runs and its model from others' on a server."""
        with suppress(FileNotFoundError):
            if stored := self.project.id_path.read_text().strip():
                return stored
        return next(filter(None, map(self.owner_of, self._known_runs)), uuid.uuid4().hex)

    def owner_of(self, run_id: str) -> str | None:
        with mlflow_errors(self.uri), unless_absent():
            return self.client.get_run(run_id).data.tags.get(OWNER_TAG)
        return None

    @contextmanager
    def run(self, name: str, tags: Mapping[str, str]) -> Iterator[str]:
        """A run that ends as FAILED unless the block, at its last step, calls `finish`."""
        self._keep_id()
        with mlflow_errors(self.uri):
            tags = {**tags, OWNER_TAG: self.owner, "mlflow.source.name": "ssi"}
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
        """A list is logged as a curve. What is None does not apply, and is left out."""
        now = int(time.time() * 1000)
        self.client.log_batch(
            run_id,
            params=[Param(name, str(it)) for name, it in params.items() if it is not None],
            metrics=[
                Metric(name, value, now, step)
                for name, it in metrics.items()
                if it is not None
                for step, value in enumerate(it if isinstance(it, list) else [it])
            ],
        )

    def search(self, condition: str) -> Iterator[Run]:
        """This project's runs that meet an MLflow filter, newest first."""
        condition = f"{self._is_ours} AND {condition}"
        return _pages(partial(self.client.search_runs, [self.experiment_id], condition))

    def every_run(self) -> Iterator[Run]:
        """Also those that were deleted in MLflow, or made under a former name: their files stay."""
        experiments = _pages(partial(self.client.search_experiments, ViewType.ALL))
        ids = [experiment.experiment_id for experiment in experiments]
        for start in range(0, len(ids), _RUNS_A_SEARCH):
            some = ids[start : start + _RUNS_A_SEARCH]
            yield from _pages(partial(self.client.search_runs, some, self._is_ours, ViewType.ALL))

    def among(self, run_ids: Collection[str]) -> Iterator[RunInfo]:
        """Those of these runs that MLflow has, and that are not deleted."""
        ids = [f"'{run_id}'" for run_id in run_ids if run_id.isalnum()]
        for start in range(0, len(ids), _RUNS_A_SEARCH) if self.experiment_id else ():
            wanted = f"attributes.run_id IN ({', '.join(ids[start : start + _RUNS_A_SEARCH])})"
            yield from (run.info for run in self.client.search_runs([self.experiment_id], wanted))

    def names_in(self, run_id: str, path: str | None = None) -> list[str]:
        """The artifacts under `path`; none if the run is gone."""
        with mlflow_errors(self.uri), unless_absent():
            return [found.path for found in self.client.list_artifacts(run_id, path)]
        return []

    def files_of(self, run: RunInfo, path: str) -> list[str]:
        return [found.path for found in self.repository(run).list_artifacts(path)]

    def delete_files(self, run: RunInfo) -> None:
        self.repository(run).delete_artifacts()

    def repository(self, run: RunInfo) -> Any:
        """Its artifacts. Unlike the client, this also writes to a run that was deleted."""
        return get_artifact_repository(run.artifact_uri, self.uri)

    def end_abandoned(self) -> None:
        """End the runs of killed processes. The caller holds the project's lock."""
        for run in list(self.search("attributes.status = 'RUNNING'")):
            self.client.set_terminated(run.info.run_id, "KILLED")

    def log_files(self, run_id: str, folder: Path) -> None:
        """In the project's own store, a large file is stored once and has two names."""
        run = self.client.get_run(run_id).info
        own = self.project.artifacts.as_uri() + "/"
        for path in folder.iterdir():
            if path.is_dir():
                self.client.log_artifacts(run_id, str(path), path.name)
                continue
            if run.artifact_uri.startswith(own) and path.stat().st_size >= _LARGE_BYTES:
                target = self.project.artifacts / unquote(run.artifact_uri.removeprefix(own))
                with suppress(OSError):  # Not every file system can.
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
        """An estimator that a run saved. Only a `TransientError` leaves hope for another try."""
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
        own = os.environ.get("SSI_MLFLOW_UI") or "http://127.0.0.1:5000"
        address = self.uri if self.uri.startswith("http") else own
        inside = f"/{run_id}/artifacts/{artifact}" if artifact else f"/{run_id}"
        return without_login(address).rstrip("/") + self.page_of_runs(inside)

    def page_of_runs(self, inside: str = "") -> str:
        """Without this workflow type, MLflow's UI shows its pages about language models."""
        return f"/#/experiments/{self.experiment_id}/runs{inside}?workflowType=machine_learning"

    @property
    def _is_ours(self) -> str:
        return f"tags.`{OWNER_TAG}` = '{self.owner}'"

    def _keep_id(self) -> None:
        path = self.project.id_path
        if not (path.exists() and path.stat().st_size):
            with folders.drafted(path) as draft:
                draft.write_text(self.owner)


def _pages(search: Callable[..., Any]) -> Iterator[Any]:
    token = None
    while True:
        yield from (page := search(page_token=token))
        if not (token := page.token):
            return
