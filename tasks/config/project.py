"""A user's project: its configuration, and where its state and outputs live."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from filelock import FileLock, Timeout

from tasks.common.errors import UsageError
from tasks.config import Config, load_config

ERASURE_LIST = "erasures.json"

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class ProjectFolder:
    config_path: Path
    config: Config
    scratch: Path | None = (
        None  # for a preview or a draft: a temporary folder that takes every write
    )

    @classmethod
    def open(cls, config_path: str | Path) -> "ProjectFolder":
        path = Path(config_path)
        if path.is_dir():
            path /= "ssi.yaml"
        # The file itself is not resolved: if it is a link, its paths start from the link's folder.
        folder = path.parent.resolve()
        if found := re.search(r"\?|%[0-9A-Fa-f]{2}", str(folder)):
            raise UsageError(f"{folder}: DuckDB or MLflow would misread '{found[0]}'. Rename it.")
        return cls(folder / path.name, load_config(path))

    @property
    def folder(self) -> Path:
        return self.config_path.parent

    @property
    def state(self) -> Path:
        return self.scratch or self.folder / ".ssi"

    @property
    def warehouse_path(self) -> Path:
        return self.state / "warehouse.duckdb"

    @property
    def mlflow_path(self) -> Path:
        return self.state / "mlflow.db"

    @property
    def artifacts(self) -> Path:
        return self.state / "artifacts"

    @property
    def id_path(self) -> Path:
        return self.state / "id"

    @property
    def erasure_list_path(self) -> Path:
        return (self.scratch or self.folder) / ERASURE_LIST

    @property
    def output(self) -> Path:
        return self.folder / "output"

    @property
    def tracking_uri(self) -> str:
        return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{self.mlflow_path}"

    def published_folder(self, day: date) -> Path:
        return self.output / day.isoformat()

    def failed_folder(self, day: date) -> Path:
        return self.output / "failed" / day.isoformat()

    @property
    def draft_folder(self) -> Path:
        return self.output / "draft"

    def as_of(self, day: date) -> "ProjectFolder":
        return replace(self, config=self.config.as_of(day))

    def with_all_sources(self) -> "ProjectFolder":
        """Undo `as_of`, which leaves out the sources that begin later."""
        return replace(self, config=load_config(self.config_path))

    @contextmanager
    def lock(self) -> Iterator[None]:
        """One run at a time in a project. The system frees the lock when its holder dies."""
        self.state.mkdir(exist_ok=True)
        lock = FileLock(self.state / "run.lock")
        try:
            lock.acquire(blocking=False)
        except Timeout:
            logger.info("Another run is using this project; waiting for it")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()
