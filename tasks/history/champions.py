"""The champion's history: which version was put in use from which day, by whom and why.

MLflow's alias says only which version is in use now. The history is a file in `.ssi/`, so that it
outlives the versions that retention deletes.
"""

import datetime as dt
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING

from pydantic import TypeAdapter, ValidationError

from tasks.common import folders
from tasks.common.errors import PipelineError
from tasks.history.ledger import days_in

if TYPE_CHECKING:  # Importing it loads MLflow, which a draft does not need.
    from tasks.tracking import Registry


@dataclass(frozen=True)
class Promotion:
    """One change of champion."""

    version: int
    date: dt.date  # of the day that fitted it
    in_use_from: dt.date
    mlflow_run_id: str
    name: str  # of the registered model
    at: datetime | None = None  # None if a run found it later, as when the alias moved by hand
    by: str | None = None  # None unless a person signed it off
    why: str | None = None

    def covers(self, day: dt.date) -> bool:
        return self.in_use_from <= day and self.date < day

    def __str__(self) -> str:
        when = f" on {self.at:%Y-%m-%d at %H:%M %Z}" if self.at else ""
        how = f"was signed off by {self.by}" if self.by else "became the champion"
        reason = f" {self.why}" if self.why else ""
        return f"Version {self.version} {how}{when}, for the days from {self.in_use_from}.{reason}"


_PROMOTIONS = TypeAdapter(list[Promotion])


class Champions:
    def __init__(self, registry: "Registry") -> None:
        self._registry, self._project = registry, registry.tracker.project
        self._path = self._project.state / "champions.json"

    def history(self) -> list[Promotion]:
        """Return the promotions, oldest first. The last is the champion's, if there is one."""
        recorded = self._recorded()
        return recorded + self._unrecorded(recorded)

    def up_to(self, day: date) -> list[Promotion]:
        """Return the promotions that count on a day. The last one's version was in use then."""
        return [one for one in self.history() if one.covers(day)]

    def catch_up(self) -> None:
        """Record a change of the alias that was not ours. The caller holds the project's lock."""
        self._append(self._unrecorded(self._recorded()))

    def record(self, by: str | None, why: str | None) -> Promotion:
        """Record that the version with the alias has just been put in use, also in MLflow."""
        registry, config = self._registry, self._project.config
        champion, challenger = registry.champion(), registry.challenger()
        assert champion is not None
        now = config.now().replace(microsecond=0)
        promotion = replace(self._as_of_now(is_first=not self._read()), at=now, by=by, why=why)
        registry.tag_version(
            champion,
            promoted_by=by or "(automatic)",
            promoted_at=now.isoformat(),
            promoted_why=why or "(not given)",
        )
        if by:  # A version's own tags go with it, and the next sign-off overwrites them.
            registry.tag(
                f"sign_off {now.astimezone(UTC):%Y-%m-%d %H.%M.%S} v{champion.number}",
                str(promotion),
            )
        if challenger and challenger.recency <= champion.recency:
            registry.clear_challenger()
        self._append([promotion])
        return promotion

    def _recorded(self) -> list[Promotion]:
        return [one for one in self._read() if one.name == self._registry.name]

    def _unrecorded(self, recorded: list[Promotion]) -> list[Promotion]:
        champion = self._registry.champion()
        if champion is None or (recorded and recorded[-1].mlflow_run_id == champion.run_id):
            return []
        return [self._as_of_now(is_first=not recorded)]

    def _as_of_now(self, *, is_first: bool) -> Promotion:
        """The champion's promotion. It counts from today, or from the first day not yet published.

        So it changes no past day, and it does apply when past days are run for the first time.
        """
        champion, project = self._registry.champion(), self._project
        assert champion is not None
        last = champion.day if is_first else max(days_in(project.output), default=champion.day)
        start = max(min(last + timedelta(1), project.config.today()), champion.day + timedelta(1))
        return Promotion(champion.number, champion.day, start, champion.run_id, self._registry.name)

    def _read(self) -> list[Promotion]:
        try:
            return _PROMOTIONS.validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return []
        except ValidationError:
            raise PipelineError(
                f"{self._path} is damaged. Restore it from a backup. If you delete it, a past day "
                "that is run again takes the latest sound model before it."
            ) from None

    def _append(self, promotions: list[Promotion]) -> None:
        if promotions:
            content = _PROMOTIONS.dump_json([*self._read(), *promotions], indent=1)
            with folders.drafted(self._path) as draft:
                draft.write_bytes(content)
