"""Read the project's own MLflow store without MLflow, which takes seconds to load.

It answers the few calls that `ssi status` and `ssi score` make. A store that is not as a run leaves
it goes to MLflow's client instead. The tests compare the two.
"""

import sqlite3
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Self
from urllib.parse import unquote

from tasks.config.project import ProjectFolder
from tasks.tracking.connection import ABSENT, has_own_store

_RUNS = (
    "SELECT * FROM (SELECT run_uuid AS run_id, experiment_id, status, artifact_uri, lifecycle_stage"
    " FROM runs) AS attributes WHERE "
)
_VERSIONS = "SELECT name, version, run_id FROM model_versions "
_VERSIONS += "WHERE current_stage != 'Deleted_Internal' AND "


class _AbsentError(LookupError):
    error_code = ABSENT


class _Page(list):
    token = None


class StoreReader:
    """The filters that we give MLflow's searches are also SQL."""

    def __init__(self, project: ProjectFolder) -> None:
        self._project = project
        self.experiment_id = ""

    @classmethod
    def of(cls, project: ProjectFolder) -> Self | None:
        reader, name, package = cls(project), project.config.name, find_spec("mlflow")
        if not (has_own_store(project) and package and package.origin) or "'" in name:
            return None
        with suppress(sqlite3.Error, ValueError):
            [(schema,)] = reader._rows("SELECT * FROM alembic_version")
            [(number,)] = reader._rows(
                "SELECT experiment_id FROM experiments "
                "WHERE name = ? AND artifact_location = ? AND lifecycle_stage = 'active'",
                name,
                project.artifacts.as_uri(),
            )
            migrations = Path(package.origin).parent / "store/db_migrations/versions"
            if any(file.name.startswith(f"{schema}_") for file in migrations.iterdir()):
                reader.experiment_id = str(number)
                return reader
        return None

    def get_registered_model(self, name: str) -> SimpleNamespace:
        if not self._rows("SELECT 1 FROM registered_models WHERE name = ?", name):
            raise _AbsentError
        tags = self._rows("SELECT key, value FROM registered_model_tags WHERE name = ?", name)
        aliases = self._rows(
            "SELECT alias, version FROM registered_model_aliases WHERE name = ?", name
        )
        return SimpleNamespace(tags=dict(tags), aliases=dict(aliases))

    def get_model_version(self, name: str, number: str) -> SimpleNamespace:
        for row in self._rows(f"{_VERSIONS} name = ? AND version = ?", name, number):
            return self._version(*row)
        raise _AbsentError

    def search_model_versions(self, condition: str, *_: int, page_token: None) -> _Page:
        rows = self._rows(f"{_VERSIONS} {condition} ORDER BY last_updated_time DESC, version DESC")
        return _Page(self._version(*row) for row in rows)

    def search_runs(self, experiment_ids: list[str], condition: str) -> list[SimpleNamespace]:
        query = f"{_RUNS} experiment_id = ? AND lifecycle_stage = 'active' AND {condition}"
        return [
            SimpleNamespace(info=SimpleNamespace(run_id=run_id, status=status))
            for run_id, _, status, *_ in self._rows(query, *experiment_ids)
        ]

    def list_artifacts(self, run_id: str, path: str | None = None) -> list[SimpleNamespace]:
        root = self._folder_of(run_id)
        files = sorted((root / (path or "")).glob("[!.]*"))
        return [SimpleNamespace(path=file.relative_to(root).as_posix()) for file in files]

    def download_artifacts(self, run_id: str, path: str, _: str) -> Path:
        """Return the stored file itself, which the caller must not change."""
        return self._folder_of(run_id) / path

    def _folder_of(self, run_id: str) -> Path:
        artifacts = self._project.artifacts
        for _, _, _, uri, _ in self._rows(f"{_RUNS} run_id = ?", run_id):
            return artifacts / unquote(uri.removeprefix(f"{artifacts.as_uri()}/"))
        raise _AbsentError

    def _version(self, name: str, number: int, run_id: str | None) -> SimpleNamespace:
        query = "SELECT key, value FROM model_version_tags WHERE name = ? AND version = ?"
        tags = dict(self._rows(query, name, number))
        return SimpleNamespace(name=name, version=number, run_id=run_id, tags=tags)

    def _rows(self, query: str, *values: object) -> list[Any]:
        address = f"{self._project.mlflow_path.as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, timeout=30, uri=True)) as connection:
            return connection.execute(query, values).fetchall()
