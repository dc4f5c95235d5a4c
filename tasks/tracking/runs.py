"""Start, fill, find and end a project's MLflow runs."""

import os
import re
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run
from mlflow.exceptions import MlflowException

from ssi import storage
from tasks.common.errors import PipelineError
from tasks.config.project import Project
from tasks.tracking.connection import connect, mlflow_errors

_OWNER_TAG = "ssi.project_id"


class Tracker:
    def __init__(self, project: Project, client: MlflowClient, experiment_id: str) -> None:
        self.project = project
        self.client = client
        self.experiment_id = experiment_id
        self.uri = project.tracking_uri

    @classmethod
    def open(cls, project: Project) -> "Tracker":
        return cls(project, *connect(project))

    @contextmanager
    def run(self, name: str, tags: Mapping[str, str]) -> Iterator[str]:
        """A run that ends as FAILED unless the block, at its last step, calls `finish`."""
        with mlflow_errors(self.uri):
            tags = {**tags, _OWNER_TAG: self._owner(), "mlflow.source.name": "ssi"}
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
        condition, token = f"tags.`{_OWNER_TAG}` = '{self._owner()}' AND {condition}", None
        while True:
            page = self.client.search_runs([self.experiment_id], condition, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def is_finished(self, run_id: str) -> bool:
        with mlflow_errors(self.uri), unless_absent():
            info = self.client.get_run(run_id).info
            return info.status == "FINISHED" and info.lifecycle_stage == "active"
        return False

    def has_artifacts(self, run_id: str, path: str) -> bool:
        with mlflow_errors(self.uri), unless_absent():
            return bool(self.client.list_artifacts(run_id, path))
        return False

    def end_abandoned(self) -> None:
        """End the runs of killed processes. The caller holds the project's lock."""
        for run in list(self.search("attributes.status = 'RUNNING'")):
            self.client.set_terminated(run.info.run_id, "KILLED")

    @contextmanager
    def artifacts(self, run_id: str, path: str = "") -> Iterator[Path]:
        """A copy of a run's artifacts under `path`, for as long as the block lasts."""
        with TemporaryDirectory(prefix="ssi-") as folder:
            with mlflow_errors(self.uri):
                copy = self.client.download_artifacts(run_id, path, folder)
            yield Path(copy)

    def load(self, run_id: str, path: str) -> Any:
        """An estimator that a run saved. Only a `TransientError` leaves hope for another try."""
        if not self.has_artifacts(run_id, path):
            raise PipelineError(f"MLflow run {run_id} no longer has its {path}.")
        try:
            with self.artifacts(run_id, path) as folder:
                return storage.load(folder)
        except (OSError, ValueError) as error:
            raise PipelineError(
                f"{path} of MLflow run {run_id} cannot be loaded: {error}"
            ) from error

    def link(self, run_id: str) -> str:
        address = self.uri if self.uri.startswith("http") else os.environ.get("SSI_MLFLOW_UI")
        address = re.sub(r"://[^/]*@", "://", address or "http://127.0.0.1:5000").rstrip("/")
        page = f"experiments/{self.experiment_id}/runs/{run_id}?workflowType=machine_learning"
        return f"{address}/#/{page}"

    def _owner(self) -> str:
        """Projects of one name may share a server, and must not end or prune each other's runs."""
        file = self.project.state / "id"
        if not (file.exists() and file.stat().st_size):
            file.write_text(uuid.uuid4().hex)
        return file.read_text().strip()


@contextmanager
def unless_absent() -> Iterator[None]:
    """Leave the block quietly when MLflow does not have what it asks for."""
    try:
        yield
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
