"""Each day's outcome, kept as `run.json` beside its results, so the two cannot disagree."""

import dataclasses
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from tasks.common.errors import PipelineError
from tasks.config.day_files import RUN_FILE
from tasks.config.project import ProjectFolder
from tasks.history.inputs import Inputs

FORMAT = 2


@dataclass(frozen=True)
class Summary:
    """What `--json` prints. Its fields are a public contract."""

    date: date
    status: Literal["published", "unchanged", "failed", "draft"]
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
    model_version: int | None = None  # that scored the day's table
    champion: str | None = None  # why the alias moved to this version, or did not
    error: str | None = None
    verdict: Literal["good", "attention", "accepted"] | None = None
    attention: tuple[str, ...] = ()
    promoted: bool = False
    version_in_use: int | None = None  # the champion, when this summary was made
    refitted: bool | None = True  # false on a scoring day
    live_version: int | None = None  # that the live figures are of
    decay: str | None = None  # how that version is doing worse than when it was tested
    # The fields below hold no row's values, and are not printed. The headline is the outcome in a
    # sentence or two, for Prefect. An erasure puts the others in place of the full sentences.
    headline: str = field(default="", repr=False)
    warnings_without_values: tuple[str, ...] | None = field(default=None, repr=False)
    attention_without_values: tuple[str, ...] = field(default=(), repr=False)
    model_run_id: str | None = field(default=None, repr=False)  # of a scoring day's model
    was_refit_asked: bool = field(default=False, repr=False)

    @property
    def run_of_model(self) -> str:
        """The MLflow run that has the models which filled and scored the day."""
        return self.model_run_id or self.mlflow_run_id or ""

    @property
    def accepting_command(self) -> str:
        return accepting_command(self.date, self.model_version if self.refitted else None)

    def figures_alone(self) -> "Summary":
        """A copy with only what the report follows from day to day."""
        names = ("rows", "missing_rate", "method", "metrics", "verdict", "live_version")
        return Summary(self.date, self.status, **{name: getattr(self, name) for name in names})

    def accepted(self) -> "Summary":
        headline = "Accepted: its changes were declared real with 'ssi accept'."
        return dataclasses.replace(self, verdict="accepted", headline=headline)

    def promoted_by_hand(self, version: int, reason: str) -> "Summary":
        """A copy for a day whose model was promoted by hand. A good day stays good."""
        chosen = dataclasses.replace(
            self, promoted=True, champion=reason, version_in_use=version, decay=None
        )
        if self.verdict != "attention":
            return chosen
        headline = f"Accepted: version {version} was put in use with 'ssi promote'."
        return dataclasses.replace(chosen, verdict="accepted", headline=headline)

    def warned(self, *warnings: str) -> "Summary":
        return dataclasses.replace(self, warnings=tuple(dict.fromkeys(self.warnings + warnings)))

    def located_in(self, project: ProjectFolder) -> "Summary":
        """A copy with absolute paths. They are stored relative, so that a project can move."""
        paths: dict[str, Any] = {
            name: str(project.folder / path)
            for name in ("imputed", "report")
            if (path := getattr(self, name))
        }
        return dataclasses.replace(self, **paths)


def accepting_command(day: date, fitted_version: int | None) -> str:
    """Return the command that accepts a day's changes as real. A scoring day has no version."""
    return f"ssi promote {fitted_version}" if fitted_version else f"ssi accept {day}"


@dataclass(frozen=True)
class Entry:
    summary: Summary
    inputs: Inputs | None = None
    format: int = FORMAT
    written_at: datetime | None = None

    def to_json(self) -> bytes:
        return _ENTRY.dump_json(self, indent=1, by_alias=True)

    def write(self, folder: Path) -> None:
        (folder / RUN_FILE).write_bytes(self.to_json())

    def is_before(self, moment: datetime) -> bool:
        return self.written_at is not None and self.written_at < moment


_ENTRY = TypeAdapter(Entry)


def read_entry(folder: Path) -> Entry | None:
    """The folder's entry. None if there is none or it is damaged, so that a rerun repairs it."""
    path = folder / RUN_FILE
    try:
        entry = _ENTRY.validate_json(path.read_bytes())
        written_at = entry.written_at or datetime.fromtimestamp(path.stat().st_mtime, UTC)
    except (FileNotFoundError, NotADirectoryError, ValidationError):
        return None
    if entry.format > FORMAT:
        raise PipelineError(
            f"{path} has format {entry.format}, and this release reads up to {FORMAT}. "
            "Upgrade ssi-pipeline."
        )
    return dataclasses.replace(entry, written_at=written_at)


def days_in(folder: Path) -> list[date]:
    days = []
    for entry in folder.glob(f"????-??-??/{RUN_FILE}"):
        try:
            days.append(date.fromisoformat(entry.parent.name))
        except ValueError:
            continue
    return sorted(days)
