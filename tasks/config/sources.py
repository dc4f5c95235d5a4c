"""Where the sources and the response come from, and when they are due."""

import re
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ssi.cells.spelling import fold
from tasks.config.columns import Column, Described, Where, is_number
from tasks.config.field_error import FieldError, not_among
from tasks.config.reading import ReadOptions
from tasks.config.summaries import Summary, check_level

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
NO, YES = "no", "yes"  # the classes of a response with `within_days`
_PASSWORD = re.compile(
    r"^(?:[^/]*//[^:/]*|[^:/\\]{2,}(?=:[^/])):(.+)@|(?:password|passwd|pwd) *= *([^&\s]+)",
    re.IGNORECASE,
)


class BaseSource(ReadOptions):
    """A file, a series of dated files, or a table or query in a database."""

    path: str | None = None
    database: str | None = None
    table: str | None = None
    query: str | None = None
    key: str | None = None
    delivery: Literal["changes", "snapshot"] = "changes"
    required: bool | tuple[str, ...] = False
    skip: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    decimal: Literal[".", ","] | None = None
    where: Where = Field(default_factory=dict)

    @property
    def is_dated(self) -> bool:
        return "{date}" in (self.path or self.query or "")

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**{name: getattr(self, name) for name in ReadOptions.model_fields})

    def is_required_on(self, day: date) -> bool:
        if isinstance(self.required, bool):
            return self.required
        return WEEKDAYS[day.weekday()] in self.required

    @field_validator("key", mode="before")
    @classmethod
    def _key_in_either_form(cls, given: Any) -> Any:
        """`key: {from: ID}` and `key: ID` say the same."""
        return given["from"] if isinstance(given, dict) and list(given) == ["from"] else given

    @field_validator("database")
    @classmethod
    def _holds_no_password(cls, url: str | None) -> str | None:
        """Refuse a password, because the settings are recorded with every run."""
        if any(not re.fullmatch(r"\$\{\w+\}", text) for text in passwords_in(url or "")):
            raise ValueError(
                "a password does not belong in this file. Put it in an environment variable, "
                "and write ${NAME} in its place"
            )
        return url

    @field_validator("path")
    @classmethod
    def _is_no_address(cls, path: str | None) -> str | None:
        """Refuse a URL, which may hold a password, because a path is shown in messages."""
        if re.match(r"[a-z][\w+:]+://", path or "", re.IGNORECASE):
            raise ValueError("a path names a local file. Download it, or use 'database:'")
        return path

    @field_validator("query")
    @classmethod
    def _query_holds_no_password(cls, query: str | None) -> str | None:
        """Refuse a password in a query that connects to a second database."""
        if re.search(r"://[^\s:/']+:[^\s']+@|\w=\S+ +password=[^\s']", query or "", re.IGNORECASE):
            raise ValueError("a password does not belong in this file. Use PGPASSWORD instead")
        return query

    @field_validator("skip", "missing", "flags", mode="before")
    @classmethod
    def _one_is_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @field_validator("required", mode="before")
    @classmethod
    def _flag_or_weekdays(cls, given: Any) -> Any:
        if isinstance(given, bool):
            return given
        flags = {"true": True, "yes": True, "false": False, "no": False}
        if isinstance(given, str) and given.lower() in flags:
            return flags[given.lower()]
        return [_weekday(str(day)) for day in (given if isinstance(given, list) else [given])]

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if (self.path is None) == (self.database is None):
            raise ValueError("give either a path or a database")
        if self.database is not None and (self.table is None) == (self.query is None):
            raise ValueError("a database needs either a table or a query")
        if self.path is not None and (self.table is not None or self.query is not None):
            raise ValueError("a table or a query goes with a database, not with a path")
        return self


class Source(BaseSource):
    """One block of covariates."""

    columns: dict[str, Column] = Field(min_length=1)
    since: date | None = None
    join: str | None = None
    time: str | None = None
    until: str | None = None
    known_on: str | None = None
    row_id: str | None = None
    summaries: dict[str, Summary] = Field(default_factory=dict)
    static: bool = False
    grace_days: int = Field(0, ge=0, le=100_000)
    absent: Literal["unknown", "none"] = "unknown"
    reason: str | None = Field(None, min_length=1)  # the words for its absence

    @property
    def has_events(self) -> bool:
        """Whether a record may have many rows here."""
        return bool(self.time or self.known_on or self.summaries)

    @property
    def timing(self) -> dict[str, str]:
        """The date columns that decide when a row counts, by the setting that names each."""
        named = {"time": self.time, "until": self.until, "known_on": self.known_on}
        return {setting: name for setting, name in named.items() if name is not None}

    @property
    def record_columns(self) -> dict[str, Column]:
        """What the source gives a record: its summaries, or else its columns.

        A row's end is left out, because it is usually written after the decision.
        """
        return {
            name: summary.covariate(self.columns[summary.column])
            for name, summary in self.summaries.items()
        } or {name: column for name, column in self.columns.items() if name != self.until}

    @property
    def dates(self) -> list[str]:
        """Those of its `record_columns` that are dates, or that summarise dates as one."""
        read = {name: summary.column for name, summary in self.summaries.items()}
        counts = [name for name, one in self.summaries.items() if one.is_zero_without_rows]
        return [
            name
            for name in self.record_columns
            if name not in counts and self.columns[read.get(name, name)].type == "date"
        ]

    def begins(self, name: str) -> date | None:
        """The first day on which a record has this column. None if it always had."""
        summary = self.summaries.get(name)
        used = [summary.column, *summary.where] if summary else self.columns.keys() & {name}
        days = [self.since, *(self.columns[column].since for column in used)]
        return max(filter(None, days), default=None)

    def as_of(self, day: date) -> Self | None:
        """Return the source without what begins after `day`, or None if nothing is left."""
        given = [name for name in self.record_columns if (self.begins(name) or day) <= day]
        columns = {
            name: column for name, column in self.columns.items() if (column.since or day) <= day
        }
        summaries = {name: summary for name, summary in self.summaries.items() if name in given}
        return (
            self.model_copy(update={"columns": columns, "summaries": summaries}) if given else None
        )

    @model_validator(mode="after")
    def _events_can_be_read(self) -> Self:
        dates = [name for name, column in self.columns.items() if column.type == "date"]
        for setting, name in self.timing.items():
            if name not in dates:
                problem = not_among(name, dates, "a column of type date in this source")
                raise FieldError([setting], problem)
            if self.columns[name].since:
                raise FieldError([setting], "every row needs its time, so it cannot have 'since'")
            self.columns[name].require_days([setting])
        if self.until and self.until in (self.time, self.known_on):
            raise FieldError(["until"], "a row's end needs a column of its own")
        if self.static and self.grace_days:
            raise FieldError(["grace_days"], "a static source is never late, so it needs no grace")
        for name, summary in self.summaries.items():
            summary.check(["summaries", name], self.columns, has_time=self.time is not None)
            if summary.column == self.until:
                problem = (
                    f"no model sees '{self.until}', which may be written after the decision. If it "
                    "is known in advance, declare it again under another name, with 'from'"
                )
                raise FieldError(["summaries", name], problem)
        for name, column in self.columns.items():
            said = column.model_dump(
                include={"role", *Described.model_fields}, exclude_defaults=True
            )
            for field in said if self.summaries else ():
                problem = "a source with summaries gives a record none of its columns"
                raise FieldError(["columns", name, field], f"{problem}. Say this of a summary")
        return self

    @field_validator("columns", mode="before")
    @classmethod
    def _a_word_is_the_type(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {
            name: {"type": rules} if isinstance(rules, str) else rules
            for name, rules in given.items()
        }


class Response(BaseSource):
    """What is predicted."""

    column: str
    from_: str | None = Field(None, alias="from")
    type: Literal["number", "category"] = "number"
    transform: Literal["none", "log"] = "none"
    min: float | None = None
    max: float | None = None
    levels: tuple[str, ...] | None = Field(None, min_length=2)
    recode: dict[str, str | None] = Field(default_factory=dict)
    positive: str | None = None
    matures_days: int | None = Field(None, ge=0, le=100_000)
    within_days: int | None = Field(None, ge=1, le=100_000)
    format: str | None = None
    absent: Literal["unknown", "none"] = "unknown"

    @property
    def is_category(self) -> bool:
        return self.type == "category"

    @property
    def columns(self) -> dict[str, Column]:
        """The response as a block of one column, so that it is ingested like any source."""
        if self.within_days:
            event = self.model_dump(include={"from_", "format"})
            # An event is recent, so a year of two digits needs no question about its century.
            years_from = 1969 if "%y" in (self.format or "") else None
            return {self.column: Column(type="date", years_from=years_from, **event)}
        rules = self.model_dump(include={"type", "from_", "min", "max", "levels"})
        if self.is_category and self.recode and not self.levels:
            rules["levels"] = sorted(set(filter(None, self.recode.values())))
        return {self.column: Column(**rules)}

    @property
    def record_columns(self) -> dict[str, Column]:
        """The response as a record has it: an event's date has become a class."""
        classes = Column(type="category", levels=(NO, YES))
        return {self.column: classes} if self.within_days else self.columns

    @model_validator(mode="before")
    @classmethod
    def _an_event_is_the_positive_class(cls, given: Any) -> Any:
        is_event = isinstance(given, dict) and given.get("within_days")
        return {"type": "category", "positive": YES} | given if is_event else given

    @field_validator("format")
    @classmethod
    def _can_give_a_date(cls, given: str | None) -> str | None:
        return Column.can_give_a_date(given)

    @field_validator("recode", mode="before")
    @classmethod
    def _recodes_text(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if len({fold(str(old)) for old in given}) < len(given):
            raise ValueError("two values are the same, apart from letter case or spaces")
        if given and len({new for new in given.values() if new is not None}) < 2:
            raise ValueError("it leaves fewer than two different values to learn from")
        return {str(old): None if new is None else str(new) for old, new in given.items()}

    @model_validator(mode="after")
    def _event_settings_agree(self) -> Self:
        given = self.model_dump(exclude_defaults=True)
        for field in ("format", "absent"):
            if field in given and not self.within_days:
                raise FieldError([field], "this goes with 'within_days', for an event's date")
        for field in ("recode", "levels", "min", "max") if self.within_days else ():
            if field in given and given[field] != (NO, YES):
                raise FieldError([field], f"with 'within_days', the classes are {NO} and {YES}")
        if self.within_days and not self.is_category:
            raise FieldError(["type"], "with 'within_days', the response is a category")
        return self

    @model_validator(mode="after")
    def _rules_suit_the_type(self) -> Self:
        if self.is_category and self.transform == "log":
            raise ValueError("a category cannot be modelled on the log scale")
        column = self.record_columns[self.column]
        for old, new in self.recode.items():
            if new and not (self.is_category or is_number(new)):
                raise FieldError(["recode", old], f"'{new}' is not a number; set type: category")
            if new:
                check_level(["recode", old], new, column)
        if self.positive is not None:
            if not self.is_category or len(column.levels or ()) > 2:
                raise FieldError(["positive"], "this goes with type: category and two classes")
            check_level(["positive"], self.positive, column)
        return self


def passwords_in(url: str) -> list[str]:
    """Return the passwords in a database's address, even in a form that we cannot connect to."""
    return [match[1] or match[2] for match in _PASSWORD.finditer(url)]


def _weekday(given: str) -> str:
    for day in WEEKDAYS:
        if len(given) >= 3 and day.startswith(given.lower()):
            return day
    raise ValueError(f"'{given}' is not true, false or a weekday such as mon")
