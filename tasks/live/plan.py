"""Find the model that is in use on a day, and decide whether the day fits a new one."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

from tasks.config import Config
from tasks.config.day_files import EVALUATION_MODEL, FINDINGS, IMPUTER, MODEL, MODEL_FOLDER, TABLE
from tasks.history.champions import Champions, Promotion
from tasks.history.day import Day
from tasks.modelling.definitions import redefinitions
from tasks.modelling.response import response_of
from tasks.tracking import Registry, Tracker, Version, mlflow_errors
from tasks.tracking.stored_fits import StoredFit


@dataclass(frozen=True)
class RegisteredFit:
    version: Version
    stored: StoredFit

    @classmethod
    def of(cls, tracker: Tracker, version: Version) -> "RegisteredFit":
        return cls(version, StoredFit(tracker, version.run_id))

    def cannot_score(self, config: Config) -> str | None:
        """Return why the model cannot predict for these records: a mismatch, or damage."""
        return self.mismatch(config) or self.stored.damage(MODEL)

    def mismatch(self, config: Config) -> str | None:
        """Return why the model is not one for the records as `config` defines them."""
        then, files = self.stored.config, {MODEL_FOLDER, EVALUATION_MODEL, IMPUTER, FINDINGS, TABLE}
        if then is None or not files <= set(self.stored.names):
            return "MLflow no longer has its files"
        if self.version.response != (response := response_of(config)):
            return f"the response changed from {self.version.response} to {response}"
        columns = config.table_columns
        dropped = [name for name in then.table_columns if name not in columns]
        changed = ", ".join([*redefinitions(then, config), *dropped])
        return f"ssi.yaml has changed {changed}" if changed else None

    def cannot_fill(self, config: Config) -> str | None:
        """Return why it cannot make a day's table, which also has the columns added since."""
        if (reason := self.cannot_score(config)) or (then := self.stored.config) is None:
            return reason
        added = ", ".join(name for name in config.covariates if name not in then.covariates)
        return (
            f"ssi.yaml has added {added}"
            if added
            else self.stored.damage(IMPUTER, EVALUATION_MODEL)
        )


@dataclass(frozen=True)
class Plan:
    in_use: RegisteredFit | None  # when the day began; None also if it cannot score the records
    refits: bool = True
    was_asked: bool = False
    challenger: RegisteredFit | None = None  # on a scoring day: the latest sound fit since
    warnings: tuple[str, ...] = ()
    # These hold only if the day's own model does not take the champion's place.
    warnings_unless_promoted: tuple[str, ...] = ()

    @property
    def scoring_version(self) -> Version | None:
        """The version that fills and scores a scoring day."""
        return self.in_use.version if self.in_use and not self.refits else None

    def warned(self, promoted: bool) -> tuple[str, ...]:
        return self.warnings + (() if promoted else self.warnings_unless_promoted)


def plan_for(tracker: Tracker, day: Day, *, refit: bool) -> Plan:
    registry, config, entry = Registry(tracker), day.project.config, day.entry()
    was_asked = refit or bool(entry and entry.summary.was_refit_asked)
    if (champion := registry.champion()) is None:
        return Plan(None, was_asked=was_asked)
    with mlflow_errors(tracker.uri):
        earlier = [one for one in registry.versions() if one.is_sound and one.day < day.date]
    latest = max(earlier, key=lambda version: version.recency, default=None)
    promotions = Champions(registry).up_to(day.date)
    promotion = promotions[-1] if promotions else None
    candidates = [
        RegisteredFit.of(tracker, one) for one in _candidates(registry, promotion, latest)
    ]
    # Live figures are of the model that really was in use, or of none.
    watched = [
        one
        for one in candidates
        if promotion is None or one.version.run_id == promotion.mlflow_run_id
    ]
    scoring = next((one for one in watched if not one.cannot_score(config)), None)
    is_due = latest is None or latest.day < _start_of_period(config, day.date)
    if was_asked or champion.day == day.date or (is_due and config.refit != "manual"):
        return Plan(scoring, was_asked=was_asked)

    if (in_use := next((one for one in candidates if not one.cannot_fill(config)), None)) is None:
        stuck = tuple(
            f"The champion, version {champion.number}, cannot make this day's table, because "
            f"{one.cannot_fill(config)}. So the table is from this day's own fit, and each day "
            "will be a fit day until a newer version is promoted."
            for one in candidates
            if one.version == champion
        )
        return Plan(scoring, warnings_unless_promoted=stuck)
    challenger = None
    # A version that was withdrawn from use is no challenger.
    former = {one.mlflow_run_id for one in promotions}
    if latest and latest.recency > in_use.version.recency and latest.run_id not in former:
        challenger = RegisteredFit.of(tracker, latest)
    return Plan(
        in_use,
        refits=False,
        challenger=None if challenger and challenger.cannot_score(config) else challenger,
        warnings=tuple(_of_stand_in(promotion, in_use.version)),
    )


def _candidates(
    registry: Registry, promotion: Promotion | None, latest: Version | None
) -> list[Version]:
    """Return the version that was in use and, for a day in the past, the one to fall back on."""
    recorded = registry.find(promotion.version) if promotion else None
    if recorded and promotion and recorded.run_id != promotion.mlflow_run_id:
        recorded = None  # A restored store gives a number out again.
    fallback = None if recorded and recorded == registry.champion() else latest
    return [version for version in (recorded, fallback) if version]


def _of_stand_in(promotion: Promotion | None, version: Version) -> Iterator[str]:
    if promotion and promotion.mlflow_run_id != version.run_id:
        yield (
            f"Version {promotion.version} was in use on this day, but it is gone or cannot score "
            f"the records as they are now defined. Version {version.number}, the latest sound "
            "one before this day, scored them instead."
        )


def _start_of_period(config: Config, day: date) -> date:
    days_in = {"weekly": day.weekday(), "monthly": day.day - 1}.get(config.refit, 0)
    return day - timedelta(days_in)
