"""Each day's outcome, kept as `run.json` beside its results, so the two cannot disagree."""

import dataclasses
from dataclasses import dataclass, field
from datetime import date
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from tasks.common.hashing import digest
from tasks.config import Config
from tasks.config.project import Project
from tasks.warehouse import Delivery

RUN_FILE = "run.json"
REPORT_FILE = "report.html"
QUARANTINE_FILE = "quarantine.csv"


@dataclass(frozen=True)
class Summary:
    """What `--json` prints. Its fields are a public contract."""

    date: date
    status: Literal["published", "unchanged", "failed"]
    rows: int | None = None
    missing_rate: float | None = None
    patterns: int | None = None
    method: str | None = None
    tau: float | None = None
    quarantined: int | None = None
    warnings: tuple[str, ...] = ()
    metrics: dict[str, float | None] = field(
        default_factory=lambda: {"imputation_error": None, "prediction_error": None}
    )
    imputed: str | None = None
    report: str | None = None
    mlflow_run_id: str | None = None
    model_version: int | None = None
    champion: str | None = None  # why the alias moved to this version, or did not
    error: str | None = None

    def located_in(self, project: Project) -> "Summary":
        """Paths are stored relative to the project, so that it can be moved."""
        paths: dict[str, Any] = {
            name: str(project.folder / path)
            for name in ("imputed", "report")
            if (path := getattr(self, name))
        }
        return dataclasses.replace(self, **paths)


@dataclass(frozen=True)
class Inputs:
    """All that a day's results depend on."""

    deliveries: tuple[Delivery, ...]
    settings: dict[str, Any]
    version: str = field(default_factory=lambda: version("ssi-pipeline"))

    @property
    def input_hash(self) -> str:
        return digest([(it.feed, it.day, it.sha256) for it in self.deliveries])

    def fit_hash(self, records_hash: str) -> str:
        settings = {name: it for name, it in self.settings.items() if name != "description"}
        return digest(records_hash, settings, self.version)


@dataclass(frozen=True)
class Entry:
    summary: Summary
    inputs: Inputs | None = None
    format: int = 1

    def write(self, folder: Path) -> None:
        (folder / RUN_FILE).write_bytes(_ENTRY.dump_json(self, indent=1))


_ENTRY = TypeAdapter(Entry)


def settings_of(config: Config) -> dict[str, Any]:
    """The settings that bear on results. Defaults are left out, so that new ones change nothing."""
    arrival = {"skip", "required"}  # their effect shows in the list of deliveries
    idle: Any = dict.fromkeys(("schedule", "retention_days", "dask"), True)
    idle |= {"imputation": {"n_jobs"}, "response": arrival, "sources": {"__all__": arrival}}
    settings = config.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude=idle)
    return {name: value for name, value in settings.items() if value != {}}


def read_entry(folder: Path) -> Entry | None:
    """None when the day has not run; a damaged entry counts the same, so a rerun mends it."""
    try:
        return _ENTRY.validate_json((folder / RUN_FILE).read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValidationError):
        return None


def days_in(folder: Path) -> list[date]:
    days = []
    for entry in folder.glob(f"????-??-??/{RUN_FILE}"):
        try:
            days.append(date.fromisoformat(entry.parent.name))
        except ValueError:
            continue
    return sorted(days)
