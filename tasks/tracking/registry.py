"""The registered model: its versions, their aliases, and the project that it belongs to."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from tasks.common.errors import UsageError
from tasks.tracking.connection import all_pages, has_own_store, mlflow_errors, unless_absent
from tasks.tracking.ownership import ID_FILE_TAG, OWNER_TAG, Owner
from tasks.tracking.runs import Tracker

if TYPE_CHECKING:
    from mlflow.entities.model_registry import ModelVersion, RegisteredModel

    from ssi.serving import Model

CHAMPION, CHALLENGER = "champion", "challenger"

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class Version:
    number: int
    run_id: str
    day: date
    response: str  # "log(income)": errors are comparable only if this is the same
    is_sound: bool = True  # false if its day needs attention, until it is accepted

    @property
    def recency(self) -> tuple[date, int]:
        return self.day, self.number


class Registry:
    def __init__(self, tracker: Tracker, name: str | None = None) -> None:
        self.tracker = tracker
        self.name = name or tracker.project.config.name
        self._client = tracker.client

    def require_own(self) -> None:
        """Raise unless this folder may change the model."""
        self._registered()
        self.tracker.require_own(self.tracker.experiment_id)

    def register(self, run_id: str, day: date, response: str) -> Version:
        self.require_own()
        project = self.tracker.project
        ours = {OWNER_TAG: self.tracker.ownership.project_id, ID_FILE_TAG: str(project.id_path)}
        if (model := self._registered()) is None:
            self._client.create_registered_model(self.name, ours, project.config.description)
        else:
            for name, value in ours.items() - model.tags.items():
                self.tag(name, value)
        tags = {"date": day.isoformat(), "response": response}
        source = f"runs:/{run_id}/model"
        return _version(self._client.create_model_version(self.name, source, run_id, tags))

    def champion(self) -> Version | None:
        return self.with_alias(CHAMPION)

    def challenger(self) -> Version | None:
        return self.with_alias(CHALLENGER)

    def clear_challenger(self) -> None:
        self.set_alias(CHALLENGER, None)

    def with_alias(self, alias: str) -> Version | None:
        model = self._registered()
        return self.find(int(model.aliases[alias])) if model and alias in model.aliases else None

    def find(self, number: int) -> Version | None:
        with mlflow_errors(self.tracker.uri), unless_absent():
            return _version(self._client.get_model_version(self.name, str(number)))
        return None

    def version(self, number: int) -> Version:
        if self._registered() is None or (version := self.find(number)) is None:
            raise UsageError(f"The model {self.name} has no version {number}. See 'ssi status'.")
        return version

    def versions(self) -> Iterator[Version]:
        quote = '"' if "'" in self.name else "'"
        condition = f"name = {quote}{self.name}{quote}"
        return map(_version, all_pages(self._client.search_model_versions, condition, 1000))

    def set_champion(self, version: Version) -> None:
        self.set_alias(CHAMPION, version)

    def set_alias(self, alias: str, version: Version | None) -> None:
        self.require_own()
        with mlflow_errors(self.tracker.uri):
            if version is None:
                self._client.delete_registered_model_alias(self.name, alias)
            else:
                self._client.set_registered_model_alias(self.name, alias, str(version.number))

    @contextmanager
    def promoting(self, version: Version, alias: str = CHAMPION) -> Iterator[None]:
        """Give `version` the alias, and give it back if the block fails."""
        former = self.with_alias(alias)
        self.set_alias(alias, version)
        try:
            yield
        except BaseException:
            self.set_alias(alias, former)
            raise

    def tag_version(self, version: Version, **tags: str) -> None:
        self.require_own()
        with mlflow_errors(self.tracker.uri):
            for name, text in tags.items():
                self._client.set_model_version_tag(self.name, str(version.number), name, text)

    def tags(self) -> dict[str, str]:
        model = self._registered()
        return model.tags if model else {}

    def tag(self, name: str, value: str | None) -> None:
        self.require_own()
        with mlflow_errors(self.tracker.uri):
            if value is None:
                self._client.delete_registered_model_tag(self.name, name)
            else:
                self._client.set_registered_model_tag(self.name, name, value)

    def withdraw(self, run_id: str) -> None:
        """Delete the version of a run that did not finish, unless it is in use."""
        if not (uses := self.uses_of(run_id)):
            self.delete_versions(run_id)
        elif not ((champion := self.champion()) and champion.run_id == run_id):
            kept = (
                f"MLflow run {run_id} did not finish, but its model is kept for {', '.join(uses)}."
            )
            for warning in self.tracker.first_mention([kept]):
                logger.warning(warning)

    def versions_from(self, run_id: str) -> list[ModelVersion]:
        """The versions, under any name, that have a run's model. Empty for another's run."""
        if not self.tracker.ownership.owns_run(run_id):
            return []
        # A version that someone registered by its source alone has no run id.
        conditions = (f"run_id = '{run_id}'", f"source_path LIKE '%{run_id}/%'")
        versions = {
            (version.name, int(version.version)): version
            for condition in conditions
            for version in all_pages(self._client.search_model_versions, condition)
        }
        return [versions[key] for key in sorted(versions)]

    def uses_of(self, run_id: str) -> list[str]:
        """The aliases that point to a run's model, and its versions under other names.

        For example, ["clinic@staging", "version 3 of approved"].
        """
        if not (versions := self.versions_from(run_id)):
            return []
        own_name, uses = self.name, []
        with unless_absent():  # The project may have had another name when it made the run.
            experiment_id = self._client.get_run(run_id).info.experiment_id
            own_name = self._client.get_experiment(experiment_id).name
        for version in versions:
            # A search leaves the aliases out.
            aliases = self._client.get_model_version(version.name, version.version).aliases
            uses += [f"{version.name}@{alias}" for alias in sorted(aliases)]
            if version.name != own_name and not aliases:
                uses.append(f"version {version.version} of {version.name}")
        return uses

    def delete_versions(self, run_id: str) -> None:
        """Delete every version that has a run's model, even one that is in use."""
        for version in self.versions_from(run_id):
            self._client.delete_model_version(version.name, version.version)

    def load(self, version: Version, path: str) -> Model:
        return self.tracker.load(version.run_id, path)

    def _registered(self) -> RegisteredModel | None:
        """The registered model. Raises if the project's name is known to be another's."""
        tracker = self.tracker
        with mlflow_errors(tracker.uri), unless_absent():
            model = self._client.get_registered_model(self.name)
            if self.name != tracker.project.config.name or has_own_store(tracker.project):
                return model
            if self._project_id_of(model) not in (None, tracker.ownership.project_id):
                raise UsageError(
                    f"The model {self.name} in MLflow at {tracker.address} belongs to another "
                    "project. Give this one a name of its own in ssi.yaml."
                )
            # A folder that may be the restored project can still read the model, and score.
            if tracker.ownership.owner_of(tracker.experiment_id) is Owner.ANOTHER_FOLDER:
                tracker.require_own(tracker.experiment_id)
            return model
        return None

    def _project_id_of(self, model: RegisteredModel) -> str | None:
        if OWNER_TAG in model.tags or CHAMPION not in model.aliases:
            return model.tags.get(OWNER_TAG)
        champion = self.find(int(model.aliases[CHAMPION]))
        return self.tracker.ownership.id_on(champion.run_id) if champion else None


def _version(stored: ModelVersion) -> Version:
    tags, day = stored.tags, date.min  # A version that someone registered by hand has no date.
    with suppress(KeyError, ValueError):
        day = date.fromisoformat(tags["date"])
    is_sound = tags.get("verdict") != "attention"
    return Version(
        int(stored.version), stored.run_id or "", day, tags.get("response", ""), is_sound
    )
