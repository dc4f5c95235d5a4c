"""All that a day's results depend on: its deliveries, the settings, and our own code."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from importlib.metadata import version
from typing import Any, Self

from tasks.common.hashing import code_digest, digest
from tasks.config import Config
from tasks.warehouse import Delivery

_MARK_LENGTH = 4
_NO_BEARING_ON_RESULTS = (
    "ssi/study/",
    "tasks/study/",
    "tasks/commands/",
    "tasks/report/",
    "tasks/write_report.py",
    "tasks/alert.py",
    "tasks/prune.py",
    "flows/shared/artifacts.py",
    "flows/shared/follow_up.py",
)

Marks = dict[tuple[str, date | None], str]  # by source and day


@dataclass(frozen=True)
class Earlier:
    """A source's earlier deliveries, as a mark for each day from `first`, with commas between.

    A mark is the start of the file's SHA-256, and is empty for a day with no file. That is
    enough to name a file that came late, was corrected or is lost.
    """

    first: date
    marks: str

    @classmethod
    def of(cls, deliveries: Sequence[Delivery]) -> Self:
        marks = {delivery.day: mark_of(delivery.sha256) for delivery in deliveries if delivery.day}
        first, last = min(marks), max(marks)
        days = (first + timedelta(offset) for offset in range((last - first).days + 1))
        return cls(first, ",".join(marks.get(day, "") for day in days))

    def by_day(self) -> dict[date, str]:
        marks = enumerate(self.marks.split(","))
        return {self.first + timedelta(offset): mark for offset, mark in marks if mark}


@dataclass(frozen=True)
class Inputs:
    deliveries: tuple[Delivery, ...]  # the day's own and the undated; in ledger format 1, all
    settings: dict[str, Any]
    version: str
    code: str | None = None
    earlier: dict[str, Earlier] = field(default_factory=dict)
    input_hash: str | None = None  # of all the deliveries

    @classmethod
    def of(cls, config: Config, day: date, deliveries: Sequence[Delivery]) -> Self:
        earlier: dict[str, list[Delivery]] = {}
        for delivery in deliveries:
            if delivery.day not in (None, day):
                earlier.setdefault(delivery.source, []).append(delivery)
        return cls(
            deliveries=tuple(delivery for delivery in deliveries if delivery.day in (None, day)),
            settings=settings_of(config),
            version=version("ssi-pipeline"),
            code=_code(),
            earlier={source: Earlier.of(listed) for source, listed in earlier.items()},
            input_hash=digest(
                [(delivery.source, delivery.day, delivery.sha256) for delivery in deliveries]
            ),
        )

    @property
    def config(self) -> Config:
        return Config.model_validate(self.settings)

    def marks(self) -> Marks:
        """Every delivery that was used."""
        listed = {
            (delivery.source, delivery.day): mark_of(delivery.sha256)
            for delivery in self.deliveries
        }
        return listed | {
            (source, day): mark
            for source, earlier in self.earlier.items()
            for day, mark in earlier.by_day().items()
        }

    def fit_hash(self, records_hash: str) -> str:
        settings = {name: value for name, value in self.settings.items() if name != "description"}
        return digest(records_hash, settings, self.code)


def mark_of(sha256: str) -> str:
    return sha256[:_MARK_LENGTH]


def settings_of(config: Config) -> dict[str, Any]:
    """The settings that bear on results. Defaults are left out, so that new ones change nothing."""
    arrival = {"skip", "required"}  # their effect shows in the list of deliveries
    operations = ("schedule", "refit", "promotion", "retention_days", "dask", "alerts")
    left_out: Any = dict.fromkeys(operations, True)
    left_out |= {"imputation": {"n_jobs"}, "checks": {"on_attention"}}
    left_out |= {"response": arrival, "sources": {"__all__": arrival}}
    settings = config.model_dump(
        mode="json", by_alias=True, exclude_defaults=True, exclude=left_out
    )
    return {name: value for name, value in settings.items() if value != {}}


def _code() -> str:
    """Hash the code that a day's results pass through, so that nobody has to raise a version."""
    places = ("ssi", "expectations", "tasks", "flows/shared")
    return code_digest(*places, without=_NO_BEARING_ON_RESULTS)
