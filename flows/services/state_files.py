"""The files that the servers keep in a project."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from tasks.common.errors import PipelineError

if TYPE_CHECKING:
    from tasks.config.project import ProjectFolder


WORK_POOL = "ssi"


def prefect_home(project: "ProjectFolder") -> Path:
    return made(project.state / "prefect")


def made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PipelineError(f"Cannot create {folder}: {error.strerror}.") from None
    return folder


def up_lock(project: "ProjectFolder") -> FileLock:
    """Held for as long as `ssi up` runs on this project."""
    return FileLock(prefect_home(project) / "up.lock")


def is_up(project: "ProjectFolder") -> bool:
    try:
        with up_lock(project).acquire(blocking=False):
            return False
    except Timeout:
        return True


@dataclass(frozen=True)
class ServedAddresses:
    """The addresses that `ssi up` last served. They are kept, so links work after a restart."""

    prefect_api: str | None
    mlflow_ui: str | None

    @classmethod
    def read(cls, project: "ProjectFolder") -> "ServedAddresses | None":
        try:
            return cls(**json.loads((prefect_home(project) / "up.json").read_text()))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, project: "ProjectFolder") -> None:
        (prefect_home(project) / "up.json").write_text(json.dumps(asdict(self)))
