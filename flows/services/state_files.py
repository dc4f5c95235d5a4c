"""The services' own files in a project."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from tasks.common.errors import PipelineError

if TYPE_CHECKING:
    from tasks.config.project import Project


WORK_POOL = "ssi"


def prefect_home(project: "Project") -> Path:
    return made(project.state / "prefect")


def made(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PipelineError(f"Cannot create {folder}: {error.strerror}.") from None
    return folder


def up_lock(project: "Project") -> FileLock:
    """Held for as long as `ssi up` runs on this project."""
    return FileLock(prefect_home(project) / "up.lock")


def is_up(project: "Project") -> bool:
    try:
        with up_lock(project).acquire(blocking=False):
            return False
    except Timeout:
        return True


@dataclass(frozen=True)
class Links:
    """The addresses that `ssi up` last served. They stay, so that links work when it is back."""

    prefect_api: str | None
    mlflow_ui: str | None

    @classmethod
    def read(cls, project: "Project") -> "Links | None":
        try:
            return cls(**json.loads((prefect_home(project) / "up.json").read_text()))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, project: "Project") -> None:
        (prefect_home(project) / "up.json").write_text(json.dumps(asdict(self)))
