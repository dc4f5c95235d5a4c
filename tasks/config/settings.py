"""The whole configuration."""

import datetime as dt
import re
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from pydantic import Field, field_validator, model_validator

from ssi.applicability.conditions import Applicability
from ssi.data import outputs
from ssi.derived.columns import Derivations
from ssi.prediction.reasons import Adverse
from tasks.config import absence, links
from tasks.config.checks import Alerts, Checks
from tasks.config.columns import BOUNDS, IMPUTED_ROLES, Column, Role, TableRules
from tasks.config.derived import Derived, DerivedColumns
from tasks.config.directions import directions_of
from tasks.config.field_error import FieldError
from tasks.config.imputation import Imputation
from tasks.config.prediction import SCORECARD, Prediction
from tasks.config.regression import Regression
from tasks.config.section import Section
from tasks.config.sources import Response, Source

RESPONSE = "response"


class Schedule(Section):
    time: dt.time = dt.time(6, 0)

    @field_validator("time", mode="before")
    @classmethod
    def _hours_and_minutes(cls, given: Any) -> Any:
        if isinstance(given, dt.time):
            return given
        if not re.fullmatch(r"\d{1,2}:\d\d(:00)?", str(given)):
            raise ValueError(f"'{given}' is not a time of day such as 06:30")
        hour, minute = map(int, given.split(":")[:2])
        return dt.time(hour, minute)


class Dask(Section):
    scheduler: str | None = None


class Config(Section):
    name: str = Field(min_length=1, max_length=100)
    description: str | None = None
    key: str = Field(min_length=1)
    response: Response
    sources: dict[str, Source] = Field(min_length=1)
    imputation: Imputation = Imputation()
    prediction: Prediction = Prediction()
    checks: Checks = Checks()
    schedule: Schedule = Schedule()
    dask: Dask = Dask()
    retention_days: int | None = Field(None, ge=1)
    seed: int = Field(0, ge=0, lt=2**32)
    timezone: str = "UTC"
    decided: str | None = None
    group: str | None = None
    alerts: Alerts = Alerts()
    fit_rows: int | None = Field(None, ge=100)
    refit: Literal["daily", "weekly", "monthly", "manual"] = "daily"
    promotion: Literal["automatic", "manual"] = "automatic"
    derived: dict[str, Derived] = Field(default_factory=dict)
    regression: Regression | None = None

    @property
    def all_sources(self) -> dict[str, Source | Response]:
        """Everything that is ingested: the sources, then the response."""
        return {**self.sources, RESPONSE: self.response}

    @property
    def covariates(self) -> dict[str, Column]:
        """What the imputer sees and fills: numbers, whole numbers and categories."""
        return {
            name: column
            for source in self.sources
            for name, column in self.covariates_of(source).items()
        }

    @property
    def table_columns(self) -> dict[str, Column]:
        """What a day's table has: the covariates, and the derived columns that follow from them."""
        derived = self.derived_columns
        names = (name for name in derived.derivations.names if name not in derived.homes)
        following = {name: derived.columns[name] for name in names}
        return self.covariates | {
            name: column for name, column in following.items() if column.role == "covariate"
        }

    @property
    def predictors(self) -> list[str]:
        """The columns that predictors and coefficients see."""
        return [name for name, column in self.table_columns.items() if column.role == "covariate"]

    @property
    def regression_columns(self) -> list[str]:
        """The columns that `regression` reads."""
        if self.regression is None:
            return []
        delivered = (name for name, (_, one) in self.delivered.items() if one.role != "weight")
        columns = [self.response.column, *self.table_columns, *self.monitors, *delivered]
        return self.regression.reads(dict.fromkeys(columns), self.predictors)

    @property
    def model_columns(self) -> dict[str, Column]:
        """The columns that a model reads from a row to score."""
        derivations = self.derivations.needed_for(self.predictors)
        needed = {*self.predictors, *derivations.reads, *derivations.names}
        for condition in reversed(self.applicability.conditions):
            needed |= {condition.reason} if condition.column in needed else set()
        given = {name: column for name, (_, column) in self.delivered.items()} | self.covariates
        return {name: column for name, column in given.items() if name in needed}

    @property
    def delivered(self) -> dict[str, tuple[str, Column]]:
        """Each of a record's columns that is not derived, with its source. Covariates are first."""
        columns = {
            name: (source_name, column)
            for source_name, source in self.sources.items()
            for name, column in absence.covariates_of(source_name, source, self.decided)
        }
        for source_name, source in self.sources.items():
            for name, column in source.record_columns.items():
                columns.setdefault(name, (source_name, column))
        return columns

    @property
    def derived_columns(self) -> DerivedColumns:
        if not self.derived:
            return DerivedColumns(Derivations(), {}, {})
        return DerivedColumns.parse(
            self.derived, self.sources, self.delivered, self.response, self.decided
        )

    @property
    def derivations(self) -> Derivations:
        return self.derived_columns.derivations

    @property
    def weight(self) -> str | None:
        """The column that says how many records each stands for."""
        return next(iter(self.columns_with("weight")), None)

    @property
    def labels(self) -> dict[str, str]:
        return {name: column.label for name, column in self.record_columns.items() if column.label}

    @property
    def record_columns(self) -> dict[str, Column]:
        """The delivered and the derived columns, of every role."""
        delivered = {name: column for name, (_, column) in self.delivered.items()}
        return delivered | self.derived_columns.columns

    @property
    def directions(self) -> dict[str, str]:
        """For each predictor that has one, its direction: declared, or implied by its inputs'."""
        return directions_of(self.record_columns, self.derivations.needed_for(self.predictors))

    @property
    def has_scorecard(self) -> bool:
        return self.prediction.model == SCORECARD or bool(self.directions)

    @property
    def adverse(self) -> Adverse | None:
        """Which way a score counts against a record. Points and decisions need an answer."""
        if self.prediction.adverse or not (self.prediction.decisions or self.has_scorecard):
            return self.prediction.adverse
        return "high" if self.response.is_category else "low"

    @property
    def accepting(self) -> str | None:
        """The decision that the best scores get."""
        ends = (0, 1) if self.response.is_category else (-np.inf, np.inf)
        policy, best = self.prediction.policy, ends[self.adverse == "low"]
        return str(policy.of(np.array([best]))[0]) if policy else None

    @property
    def monitors(self) -> dict[str, Column]:
        """The columns that results are reported by. No model sees them."""
        return self.columns_with("monitor")

    @property
    def applicability(self) -> Applicability:
        declared = absence.applicability_of(self.sources, self.decided)
        return (
            self.derivations.inherit(declared).among(self.covariates) if self.derived else declared
        )

    @property
    def deciding_source(self) -> str | None:
        return links.holders(self.sources, "date")[self.decided] if self.decided else None

    def covariates_of(self, source_name: str) -> dict[str, Column]:
        """A source's block of covariates, which may be empty; or the response's one column."""
        if source_name == RESPONSE:
            return self.response.record_columns
        own = absence.covariates_of(source_name, self.sources[source_name], self.decided)
        derived = self.derived_columns
        homed = (name for name, home in derived.homes.items() if home == source_name)
        return dict(own) | {name: derived.columns[name] for name in homed}

    def columns_with(self, role: Role) -> dict[str, Column]:
        """Return the delivered and the derived columns that have this role."""
        return {name: column for name, column in self.record_columns.items() if column.role == role}

    def columns_of(self, source_name: str) -> dict[str, Column]:
        """Return a source's covariates, and then its columns with any other role."""
        source = self.sources.get(source_name)
        declared = source.record_columns if source else {}
        others = {
            name: column for name, column in declared.items() if column.role not in IMPUTED_ROLES
        }
        return self.covariates_of(source_name) | others

    def link_of(self, source_name: str) -> str:
        """The key or the id by which a source's rows find their records."""
        source = self.all_sources[source_name]
        return (source.join if isinstance(source, Source) else None) or self.key

    def is_read_at_decision(self, source_name: str) -> bool:
        """Whether a record uses only those deliveries that came by the day of its decision."""
        source = self.sources.get(source_name)
        if source is None or self.deciding_source in (None, source_name):
            return False
        return source.is_dated and not source.static

    def needs_every_delivery(self, source_name: str) -> bool:
        """Whether a source's earlier deliveries can still count, and not only its latest."""
        return self.all_sources[source_name].delivery != "snapshot" or self.is_read_at_decision(
            source_name
        )

    def day_of(self, moment: dt.datetime) -> dt.date:
        return moment.astimezone(ZoneInfo(self.timezone)).date()

    def now(self) -> dt.datetime:
        return dt.datetime.now(ZoneInfo(self.timezone))

    def today(self) -> dt.date:
        return self.day_of(dt.datetime.now(dt.UTC))

    def as_of(self, day: dt.date) -> "Config":
        """The configuration without the sources and columns that begin after `day`."""
        sources = {
            name: begun for name, source in self.sources.items() if (begun := source.as_of(day))
        }
        shares = {
            pattern: bounds
            for pattern, bounds in self.checks.pattern_shares.items()
            if all(name.strip() in sources for name in pattern.split("+"))
        }
        checks = self.checks.model_copy(update={"pattern_shares": shares})
        config = self.model_copy(update={"sources": sources, "checks": checks})
        if not (self.derived or self.regression):
            return config
        known, derivations = {*config.delivered, self.response.column}, self.derivations
        derived = {
            name: settings
            for name, settings in self.derived.items()
            if known.issuperset(derivations.needed_for([name]).reads)
        }
        is_possible = {*known, *derived}.issuperset(self.regression_columns)
        regression = self.regression if is_possible else None
        return config.model_copy(update={"derived": derived, "regression": regression})

    def rules(self, source_name: str, delivered: dt.date | None = None) -> TableRules:
        """The rules for a delivery of that date, or for an undated one."""
        source = self.all_sources[source_name]
        on_log_scale = isinstance(source, Response) and source.transform == "log"
        rules = TableRules(
            key=self.link_of(source_name),
            key_from=source.key,
            columns=source.columns,
            optional=tuple(
                name
                for name, column in source.columns.items()
                if delivered and column.since and delivered < column.since
            ),
            positive=tuple(source.columns) if on_log_scale else (),
            missing=source.missing,
            flags=source.flags,
            decimal=source.decimal,
            max_bad_share=self.checks.max_bad_share,
            where=source.where,
            timezone=self.timezone,
        )
        if isinstance(source, Response):
            recode = {source.column: source.recode} if source.recode else {}
            event = source.column if source.within_days else None
            rows = "events" if source.absent == "none" else "one"
            return rules.model_copy(update={"recode": recode, "open_ended": event, "rows": rows})
        declared = source.columns.get(source.row_id or "")
        rows = "several" if source.join or source.row_id or source.until else "one"
        rules = absence.with_blanks(rules)
        # A sum of bounds, or a weight that is one, would be a wrong number.
        bounded = tuple(
            name
            for name, column in source.columns.items()
            if column.is_number and column.role in IMPUTED_ROLES and not source.summaries
        )
        return rules.model_copy(
            update={
                "columns": rules.columns | ({BOUNDS: Column(type="category")} if bounded else {}),
                "bounded": bounded,
                "rows": "events" if source.has_events else rows,
                "row_id": (declared and declared.from_) or source.row_id,
                "time": source.time,
                "known_on": source.known_on,
                "open_ended": source.until,
            }
        )

    @model_validator(mode="before")
    @classmethod
    def _key_listed_among_columns(cls, given: Any) -> Any:
        """A source may rename the key as it renames a column: `columns: {KEY: {from: ID}}`."""
        if not (isinstance(given, dict) and isinstance(given.get("sources"), dict)):
            return given
        key, sources = str(given.get("key")), dict(given["sources"])
        for name, source in sources.items():
            columns = source.get("columns") if isinstance(source, dict) else None
            entry = columns.get(key) if isinstance(columns, dict) else None
            if columns and isinstance(entry, dict) and list(entry) == ["from"]:
                others = {column: rules for column, rules in columns.items() if column != key}
                sources[name] = {**source, "key": entry, "columns": others}
        return {**given, "sources": sources}

    @field_validator("derived", mode="before")
    @classmethod
    def _a_text_is_the_value(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            name: {"value": one} if isinstance(one, str) else one for name, one in given.items()
        }

    @field_validator("name")
    @classmethod
    def _can_name_a_model(cls, name: str) -> str:
        if re.search(r"[/:\\%&<>\x00-\x1f]", name) or not name.strip(". "):
            raise ValueError("it names the model and the runs, so it cannot hold / \\ : % & < or >")
        return name

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, zone: str) -> str:
        if zone != "UTC" and zone not in available_timezones():
            raise ValueError(f"'{zone}' is not a time zone such as UTC or Europe/Paris")
        return zone

    @model_validator(mode="after")
    def _joined_column_is_not_declared_again(self) -> Self:
        for name, source in self.sources.items():
            if (source.join or source.summaries) and self.link_of(name) in source.columns:
                raise FieldError(
                    ["sources", name, "columns", self.link_of(name)],
                    "the source is joined by this id, so it cannot also give it. Leave it out "
                    "here, and use 'key' if the file has another name for it",
                )
        return self

    @model_validator(mode="after")
    def _names_do_not_clash(self) -> Self:
        if RESPONSE in self.sources:
            raise ValueError(f"a source cannot be called '{RESPONSE}'")
        if self.key.casefold() in outputs.SCORE_ONLY:
            raise ValueError(f"the key cannot be called '{self.key}', which is an output column")
        named = [(self.key, "the key"), (self.response.column, "the response")]
        added, flagged = [], []
        for source_name, source in self.sources.items():
            declared = list(source.record_columns)
            what = "a summary" if source.summaries else "a column"
            named += [(name, f"{what} of {source_name}") for name in declared]
            block = absence.covariates_of(source_name, source, self.decided)
            added += [name for name, _ in block]
            flagged += [name for name, _ in block]
            for name in set(declared) & set(added):
                added.remove(name)
        named += [(name, "a derived column") for name in self.derived]
        taken = {outputs.PREDICTION: "an output column"}
        taken |= {
            outputs.flag_of(name).casefold(): f"the flag of {name}"
            for name in (*flagged, *self.derived)
        }
        named[:0] = [(name, "the column that says why a cell does not apply") for name in added]
        for name, role in named:
            folded = name.strip().casefold()
            if self.response.is_category and folded.startswith(outputs.PROBABILITY_PREFIX):
                taken[folded] = "an output column"
            if folded in taken:
                raise ValueError(
                    f"'{name}' is both {taken[folded]} and {role} (letter case does not count). "
                    f"Give it another name, with 'from: {name}'."
                )
            taken[folded] = role
        return self

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        links.check_links(self.sources, self.key, self.decided, self.group)
        absence.check_conditions(self.sources, self.decided)
        if len(weights := list(self.columns_with("weight"))) > 1:
            raise ValueError(
                f"'{weights[0]}' and '{weights[1]}' both have role: weight. For their product, "
                "give them role: input, and multiply them under 'derived'"
            )
        if not (self.covariates and self.predictors):
            raise FieldError(["sources"], "no column is a covariate, so nothing can be learned")
        if all(source.join for source in self.sources.values()):
            raise FieldError(["sources"], "a source with 'join' makes no record, and all have it")
        for field in ("matures_days", "within_days"):
            if getattr(self.response, field) is not None and not self.decided:
                raise FieldError(["response", field], "this needs 'decided', the day to count from")
        self.prediction.check(self.response, list(self.directions), is_dated=bool(self.decided))
        _ = self.regression_columns
        added = {outputs.POINTS: self.has_scorecard, outputs.DECISION: self.prediction.decisions}
        for name in (self.key, self.response.column, *self.record_columns):
            if added.get(name.strip().casefold()):
                raise ValueError(
                    f"'{name}' is an output column under these settings of 'prediction'. "
                    f"Give yours another name, with 'from: {name}'."
                )
        for pattern in self.checks.pattern_shares:
            for name in pattern.split("+"):
                if name.strip() not in self.sources:
                    raise ValueError(f"checks.pattern_shares: '{name.strip()}' is not a source")
        return self
