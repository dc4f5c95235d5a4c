"""Tell a project's folder from a copy of it, when both use one MLflow.

A copy has the project's id, so the id alone cannot say whose a run is. Each name that a project
has had is an experiment, and a tag on it records the folder that writes there. Only that folder
may change or delete the runs and models of that name.
"""

from __future__ import annotations

import json
import math
import os
import shlex
import socket
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

from tasks.common import folders
from tasks.config.project import ProjectFolder
from tasks.tracking.connection import all_pages, has_own_store, unless_absent

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

OWNER_TAG = "ssi.project_id"
ID_FILE_TAG = "ssi.project_id_file"
CLAIM_VARIABLE = "SSI_CLAIM"
_MACHINE_ID = Path("/etc/machine-id")
_EXPERIMENTS_PER_SEARCH = 200


class Owner(Enum):
    THIS_FOLDER = auto()
    ANOTHER_FOLDER = auto()  # which is still in its place
    UNKNOWN = auto()  # a restored project looks just like a copy whose original is out of sight


@dataclass(frozen=True)
class Home:
    """Where a project's folder is. `fingerprint` survives a move on one disk, but not a copy."""

    machine: str
    host: str
    id_file: str
    fingerprint: str

    @classmethod
    def of(cls, project: ProjectFolder) -> Self:
        machine = fingerprint = ""
        with suppress(OSError):
            machine = _MACHINE_ID.read_text().strip()
        with suppress(FileNotFoundError):
            fingerprint = f"{project.state.stat().st_ino}-{project.id_path.stat().st_mtime_ns}"
        return cls(machine, socket.gethostname(), str(project.id_path), fingerprint)

    def matches(self, other: Home) -> bool:
        """Whether it is the same folder, or one that was restored in the same place.

        The same folder needs no host name, because a container gets a new one at each start.
        """
        is_same_place = (self.host, self.id_file) == (other.host, other.id_file)
        is_same_folder = self.fingerprint == other.fingerprint
        return self.machine == other.machine and (is_same_place or is_same_folder)


class Ownership:
    """Which of the runs with a project's id are this folder's.

    `published_runs` are the ids of the runs that the folder's published days name.
    """

    def __init__(
        self, project: ProjectFolder, client: MlflowClient, published_runs: Iterable[str]
    ) -> None:
        self._project = project
        self._client = client
        self._unread_runs = published_runs
        self._owners: dict[str, Owner] = {}

    @cached_property
    def project_id(self) -> str:
        """The id in .ssi/id. If that is lost, the id on a published run, or else a new one."""
        with suppress(FileNotFoundError):
            if stored := self._project.id_path.read_text().strip():
                return stored
        return next(filter(None, map(self.id_on, self._published_runs)), uuid.uuid4().hex)

    @property
    def run_filter(self) -> str:
        return f"tags.`{OWNER_TAG}` = '{self.project_id}'"

    def id_on(self, run_id: str) -> str | None:
        with unless_absent():
            return self._client.get_run(run_id).data.tags.get(OWNER_TAG)
        return None

    def owner_of(self, experiment_id: str) -> Owner:
        if has_own_store(self._project) or not experiment_id:
            return Owner.THIS_FOLDER
        if experiment_id not in self._owners:
            self._owners[experiment_id] = self._judge(self._client.get_experiment(experiment_id))
        return self._owners[experiment_id]

    def owns(self, experiment_id: str) -> bool:
        return self.owner_of(experiment_id) is Owner.THIS_FOLDER

    def owns_run(self, run_id: str) -> bool:
        if has_own_store(self._project):
            return True
        with unless_absent():
            run = self._client.get_run(run_id)
            has_id = run.data.tags.get(OWNER_TAG) == self.project_id
            return has_id and self.owns(run.info.experiment_id)
        return False

    def runs_with_id(self) -> Iterator[Run]:
        """Every run with the project's id, whichever folder made it, and deleted ones too."""
        from mlflow.entities import ViewType

        experiments = all_pages(self._client.search_experiments, ViewType.ALL)
        ids = [experiment.experiment_id for experiment in experiments]
        for start in range(0, len(ids), _EXPERIMENTS_PER_SEARCH):
            yield from self._runs_in(ids[start : start + _EXPERIMENTS_PER_SEARCH])

    def not_owned(self) -> list[Experiment]:
        """The experiments that have runs with the project's id, and are not this folder's."""
        return [
            self._client.get_experiment(experiment_id)
            for experiment_id in self._experiments_with_id()
            if not self.owns(experiment_id)
        ]

    def record(self, current_id: str) -> None:
        """Store the project's id, and tag the folder's experiments with where it is now."""
        path = self._project.id_path
        if not (path.exists() and path.stat().st_size):
            with folders.drafted(path) as draft:
                draft.write_text(self.project_id)
        home = json.dumps(asdict(Home.of(self._project)))
        is_recorded = self._client.get_experiment(current_id).tags.get(self._home_tag) == home
        if is_recorded and not claimed_name():
            return
        # The current one comes last, so that the next run finishes this if it is interrupted.
        others = [other for other in self._experiments_with_id() if other != current_id]
        for experiment_id in filter(self.owns, [*others, current_id]):
            if self._client.get_experiment(experiment_id).lifecycle_stage == "active":
                self._client.set_experiment_tag(experiment_id, self._home_tag, home)

    def _judge(self, experiment: Experiment) -> Owner:
        if experiment.name == claimed_name():
            return Owner.THIS_FOLDER
        if recorded := experiment.tags.get(self._home_tag):
            home = Home(**json.loads(recorded))
            id_file, is_here = home.id_file, home.matches(Home.of(self._project))
        else:
            id_file = self._registered_id_file(experiment.name)
            is_here = self._made_runs_of(experiment, id_file)
        if self._is_another_folder(Path(id_file)):
            return Owner.ANOTHER_FOLDER
        return Owner.THIS_FOLDER if is_here else Owner.UNKNOWN

    def _is_another_folder(self, id_file: Path) -> bool:
        with suppress(OSError):
            has_id = id_file.read_text().strip() == self.project_id
            return has_id and not id_file.parent.samefile(self._project.state)
        return False

    def _registered_id_file(self, name: str) -> str:
        """The path that the registered model names, or else this folder's own."""
        with unless_absent():
            tags = self._client.get_registered_model(name).tags
            if tags.get(OWNER_TAG) == self.project_id and ID_FILE_TAG in tags:
                return tags[ID_FILE_TAG]
        return str(self._project.id_path)

    def _made_runs_of(self, experiment: Experiment, id_file: str) -> bool:
        """Whether this folder made the runs of an experiment that has no recorded home.

        Releases up to 0.2.0 recorded none. But a copy's id file is newer than the runs that it
        inherits, because copying cannot keep a file's ctime.
        """
        path = self._project.id_path
        written_ms = path.stat().st_ctime_ns // 1_000_000 if path.exists() else math.inf
        runs = [run.info for run in self._runs_in([experiment.experiment_id])]
        later = {run.run_id for run in runs if run.start_time >= written_ms}
        if id_file == str(path) and len(later) == len(runs):
            return True
        return not later.isdisjoint(self._published_runs)

    def _experiments_with_id(self) -> list[str]:
        return sorted({run.info.experiment_id for run in self.runs_with_id()})

    def _runs_in(self, experiment_ids: list[str]) -> Iterator[Run]:
        from mlflow.entities import ViewType

        return all_pages(self._client.search_runs, experiment_ids, self.run_filter, ViewType.ALL)

    @cached_property
    def _published_runs(self) -> list[str]:
        return list(self._unread_runs)

    @property
    def _home_tag(self) -> str:
        return f"ssi.home.{self.project_id}"


def claimed_name() -> str | None:
    """The name whose runs and models the operator declares to be this folder's."""
    return os.environ.get(CLAIM_VARIABLE)


def how_to_claim(name: str) -> str:
    return (
        "If this folder is that project itself, moved or restored, run the command again with "
        f"the environment variable {CLAIM_VARIABLE}={shlex.quote(name)}. Once is enough."
    )
