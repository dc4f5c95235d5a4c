"""The registered model: its versions, the alias `champion`, and the project that it belongs to."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from mlflow.entities.model_registry import ModelVersion, RegisteredModel

from ssi.serving import Model
from tasks.common.errors import UsageError
from tasks.tracking.connection import has_own_store, mlflow_errors, unless_absent
from tasks.tracking.runs import OWNER_TAG, Tracker

CHAMPION = "champion"
_HOME_TAG = "ssi.project_id_file"


@dataclass(frozen=True)
class Version:
    number: int
    run_id: str
    day: date
    response: str  # "log(income)": errors compare only between versions that agree in this
    is_sound: bool = True  # false if its day needs attention, until it is accepted


@dataclass(frozen=True)
class Promotion:
    """Whether a new version becomes the champion, and why."""

    version: Version
    promote: bool
    reason: str


class Registry:
    def __init__(self, tracker: Tracker, name: str | None = None) -> None:
        self.tracker = tracker
        self.name = name or tracker.project.config.name
        self._client = tracker.client

    def register(self, run_id: str, day: date, response: str) -> Version:
        project = self.tracker.project
        ours = {OWNER_TAG: self.tracker.owner, _HOME_TAG: str(project.id_path)}
        if (model := self._registered()) is None:
            self._client.create_registered_model(self.name, ours, project.config.description)
        else:
            for name, value in ours.items() - model.tags.items():
                self.tag(name, value)
        tags = {"date": day.isoformat(), "response": response}
        source = f"runs:/{run_id}/model"
        return _version(self._client.create_model_version(self.name, source, run_id, tags))

    def champion(self) -> Version | None:
        model = self._registered()
        return (
            self.find(int(model.aliases[CHAMPION])) if model and CHAMPION in model.aliases else None
        )

    def find(self, number: int) -> Version | None:
        with mlflow_errors(self.tracker.uri), unless_absent():
            return _version(self._client.get_model_version(self.name, str(number)))
        return None

    def version(self, number: int) -> Version:
        if self._registered() is None or (found := self.find(number)) is None:
            raise UsageError(f"The model {self.name} has no version {number}. See 'ssi status'.")
        return found

    def versions(self) -> Iterator[Version]:
        token, quote = None, '"' if "'" in self.name else "'"
        while True:
            page = self._client.search_model_versions(
                f"name = {quote}{self.name}{quote}", max_results=1000, page_token=token
            )
            yield from map(_version, page)
            if not (token := page.token):
                return

    def set_champion(self, version: Version) -> None:
        with mlflow_errors(self.tracker.uri):
            self._client.set_registered_model_alias(self.name, CHAMPION, str(version.number))

    @contextmanager
    def promoting(self, version: Version) -> Iterator[None]:
        """Make `version` the champion, and give the alias back if the block fails."""
        former = self.champion()
        self.set_champion(version)
        try:
            yield
        except BaseException:
            if former is None:
                self._client.delete_registered_model_alias(self.name, CHAMPION)
            else:
                self.set_champion(former)
            raise

    def explain(self, version: Version, verdict: str, reason: str) -> None:
        with mlflow_errors(self.tracker.uri):
            for name, text in (("verdict", verdict), ("decision", reason)):
                self._client.set_model_version_tag(self.name, str(version.number), name, text)

    def tags(self) -> dict[str, str]:
        model = self._registered()
        return model.tags if model else {}

    def tag(self, name: str, value: str | None) -> None:
        with mlflow_errors(self.tracker.uri):
            if value is None:
                self._client.delete_registered_model_tag(self.name, name)
            else:
                self._client.set_registered_model_tag(self.name, name, value)

    def withdraw(self, run_id: str) -> None:
        """Delete a run's version, unless it is the champion."""
        champion = self.champion()
        for found in self._client.search_model_versions(f"run_id = '{run_id}'"):
            if not (champion and champion.run_id == run_id) and found.name == self.name:
                self._client.delete_model_version(self.name, found.version)

    def load(self, version: Version, path: str) -> Model:
        return self.tracker.load(version.run_id, path)

    def _registered(self) -> RegisteredModel | None:
        with mlflow_errors(self.tracker.uri), unless_absent():
            model = self._client.get_registered_model(self.name)
            if self.name == self.tracker.project.config.name and not self._is_ours(model):
                raise UsageError(
                    f"The model {self.name} in MLflow at {self.tracker.address} belongs to another "
                    "project. Give this one a name of its own in ssi.yaml."
                )
            return model
        return None

    def _is_ours(self, model: RegisteredModel) -> bool:
        """Registered names are shared by everyone on a server."""
        project, owner = self.tracker.project, model.tags.get(OWNER_TAG)
        if has_own_store(project):
            return True
        if owner is None and CHAMPION in model.aliases:
            champion = self.find(int(model.aliases[CHAMPION]))
            owner = champion and self.tracker.owner_of(champion.run_id)
        # A copy of a project's folder has its id. After a move, the first place no longer does.
        with suppress(KeyError, OSError):
            first = Path(model.tags[_HOME_TAG])
            if first.read_text().strip() == owner and not first.samefile(project.id_path):
                return False
        return owner in (None, self.tracker.owner)


def _version(found: ModelVersion) -> Version:
    day = date.min  # for a version that someone registered by hand
    with suppress(KeyError, ValueError):
        day = date.fromisoformat(found.tags["date"])
    response, is_sound = found.tags.get("response", ""), found.tags.get("verdict") != "attention"
    return Version(int(found.version), found.run_id or "", day, response, is_sound)
