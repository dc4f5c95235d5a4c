"""Where the sources and the response come from, and when they are due."""

import re
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tasks.config.columns import Column
from tasks.config.reading import ReadOptions

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_PASSWORD = re.compile(
    r"^(?:[^/]*//[^:/]*|[^:/\\]{2,}(?=:[^/])):(.+)@|(?:password|passwd|pwd) *= *([^&\s]+)",
    re.IGNORECASE,
)


class Feed(ReadOptions):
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
    decimal: Literal[".", ","] | None = None

    @property
    def is_dated(self) -> bool:
        return self.path is not None and "{date}" in self.path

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
        """The settings are recorded with every run."""
        if any(not re.fullmatch(r"\$\{\w+\}", it) for it in passwords_in(url or "")):
            raise ValueError(
                "a password does not belong in this file. Put it in an environment variable, "
                "and write ${NAME} in its place"
            )
        return url

    @field_validator("path")
    @classmethod
    def _is_no_address(cls, path: str | None) -> str | None:
        """An address may hold a password, and a path is shown in messages."""
        if re.match(r"[a-z][\w+:]+://", path or "", re.IGNORECASE):
            raise ValueError("a path names a local file. Download it, or use 'database:'")
        return path

    @field_validator("query")
    @classmethod
    def _query_holds_no_password(cls, query: str | None) -> str | None:
        """As a query that reaches a second database would."""
        if re.search(r"://[^\s:/']+:[^\s']+@|\w=\S+ +password=[^\s']", query or "", re.IGNORECASE):
            raise ValueError("a password does not belong in this file. Use PGPASSWORD instead")
        return query

    @field_validator("skip", "missing", mode="before")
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


class Source(Feed):
    """One block of covariates."""

    columns: dict[str, Column] = Field(min_length=1)
    since: date | None = None

    @field_validator("columns", mode="before")
    @classmethod
    def _a_word_is_the_type(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        return {name: {"type": it} if isinstance(it, str) else it for name, it in given.items()}


class Response(Feed):
    """What is predicted."""

    column: str
    from_: str | None = Field(None, alias="from")
    type: Literal["number", "category"] = "number"
    transform: Literal["none", "log"] = "none"
    min: float | None = None
    max: float | None = None
    levels: tuple[str, ...] | None = Field(None, min_length=2)

    @property
    def is_category(self) -> bool:
        return self.type == "category"

    @property
    def columns(self) -> dict[str, Column]:
        """The response as a block of one column, so that it is ingested like any source."""
        rules = self.model_dump(include={"type", "from_", "min", "max", "levels"})
        return {self.column: Column(**rules)}

    @model_validator(mode="after")
    def _rules_suit_the_type(self) -> Self:
        if self.is_category and self.transform == "log":
            raise ValueError("a category cannot be modelled on the log scale")
        _ = self.columns
        return self


def passwords_in(url: str) -> list[str]:
    """Also in the forms of other programs, which are refused later than they are recorded."""
    return [match[1] or match[2] for match in _PASSWORD.finditer(url)]


def _weekday(given: str) -> str:
    for day in WEEKDAYS:
        if len(given) >= 3 and day.startswith(given.lower()):
            return day
    raise ValueError(f"'{given}' is not true, false or a weekday such as mon")
