"""The registered model: its versions, the alias `champion`, and an operator's pin."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date

from mlflow.entities.model_registry import ModelVersion, RegisteredModel

from ssi.serving import Model
from tasks.common.errors import UsageError
from tasks.tracking.connection import mlflow_errors
from tasks.tracking.runs import Tracker, unless_absent

CHAMPION = "champion"
_PIN_TAG = "pinned"


@dataclass(frozen=True)
class Version:
    number: int
    run_id: str
    day: date
    response: str  # "log(income)": errors compare only between versions that agree in this


class Registry:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._client = tracker.client
        self._name = tracker.project.config.name

    def register(self, run_id: str, day: date, response: str) -> Version:
        if self._registered() is None:
            description = self._tracker.project.config.description
            self._client.create_registered_model(self._name, description=description)
        tags = {"date": day.isoformat(), "response": response}
        source = f"runs:/{run_id}/model"
        return _version(self._client.create_model_version(self._name, source, run_id, tags))

    def champion(self) -> Version | None:
        model = self._registered()
        return (
            self.version(int(model.aliases[CHAMPION]))
            if model and CHAMPION in model.aliases
            else None
        )

    def version(self, number: int) -> Version:
        with mlflow_errors(self._tracker.uri), unless_absent():
            return _version(self._client.get_model_version(self._name, str(number)))
        raise UsageError(f"The model {self._name} has no version {number}. See 'ssi status'.")

    def is_pinned(self) -> bool:
        model = self._registered()
        return model is not None and _PIN_TAG in model.tags

    def set_champion(self, version: Version) -> None:
        self._client.set_registered_model_alias(self._name, CHAMPION, str(version.number))

    @contextmanager
    def crowning(self, version: Version) -> Iterator[None]:
        """Crown `version`, and give the alias back if the block fails."""
        former = self.champion()
        self.set_champion(version)
        try:
            yield
        except BaseException:
            if former is None:
                self._client.delete_registered_model_alias(self._name, CHAMPION)
            else:
                self.set_champion(former)
            raise

    def explain(self, version: Version, reason: str) -> None:
        self._client.set_model_version_tag(self._name, str(version.number), "decision", reason)

    def pin(self, number: int) -> Version:
        version = self.version(number)
        with mlflow_errors(self._tracker.uri):
            self._client.set_registered_model_tag(self._name, _PIN_TAG, str(number))
            self.set_champion(version)
        return version

    def release(self) -> None:
        if self.is_pinned():
            with mlflow_errors(self._tracker.uri):
                self._client.delete_registered_model_tag(self._name, _PIN_TAG)

    def withdraw(self, run_id: str) -> None:
        """Delete a run's version, unless it is the champion."""
        champion = self.champion()
        for it in self._client.search_model_versions(f"run_id = '{run_id}'"):
            if it.name == self._name and not (champion and champion.run_id == run_id):
                self._client.delete_model_version(self._name, it.version)

    def load(self, version: Version, path: str) -> Model:
        return self._tracker.load(version.run_id, path)

    def _registered(self) -> RegisteredModel | None:
        with mlflow_errors(self._tracker.uri), unless_absent():
            return self._client.get_registered_model(self._name)
        return None


def _version(found: ModelVersion) -> Version:
    day = date.min  # for a version that someone registered by hand
    with suppress(KeyError, ValueError):
        day = date.fromisoformat(found.tags["date"])
    return Version(int(found.version), found.run_id or "", day, found.tags.get("response", ""))
