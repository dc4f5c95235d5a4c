"""The settings of a column, and the rules that a delivery is parsed by."""

import math
import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, field_validator, model_validator

from ssi.applicability.conditions import HAS_A_VALUE, Condition
from ssi.cells.gaps import GAP_WORDS, UNKNOWN, blank_signs
from ssi.cells.spelling import fold
from tasks.config.field_error import FieldError, first_problem
from tasks.config.section import Section

# Formats that count days, each with its day 0.
DAY_COUNTS = {"spreadsheet": date(1899, 12, 30), "sas": date(1960, 1, 1)}
NUMBERS = ("number", "integer")

# What a column is for. A column of any role reaches `Join.block`, where `Config.columns_with`
# selects it for its field of `Records`.
Role = Literal["covariate", "auxiliary", "input", "weight", "monitor"]
IMPUTED_ROLES = ("covariate", "auxiliary")  # of which only the first is predicted from
# The hidden column of a typed row that says, as JSON, which of its cells are bounds such as <5.
BOUNDS = "\tbounds"


def _values_as_lists(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    lists = {}
    for name, values in given.items():
        listed = values if isinstance(values, list | tuple) else [values]
        if not listed or any(value is None or isinstance(value, dict) for value in listed):
            raise FieldError([str(name)], "expected a value, or a list of values")
        lists[name] = tuple(map(str, listed))
    return lists


# A filter: for each column, the values that it may have.
Where = Annotated[dict[str, tuple[str, ...]], BeforeValidator(_values_as_lists)]


class Interval(Section):
    """The numbers from `min` to `max`, with both ends."""

    min: float | None = None
    max: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.min is None else self.min,
            math.inf if self.max is None else self.max,
        )

    @model_validator(mode="after")
    def _has_numbers(self) -> Self:
        if self.bounds[0] > self.bounds[1]:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self


class Range(Interval):
    """An interval that leaves some numbers out."""

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give a min or a max, as in {min: 65}")
        return self


class Described(Section):
    """What can be said of any of a record's columns, without changing its values."""

    label: str | None = None
    reason: str | None = Field(default=None, min_length=1)
    direction: Literal["up", "down"] | None = None


class Column(Described):
    """One column of a source, or the response."""

    type: Literal["number", "integer", "category", "id", "date"]
    from_: str | None = Field(default=None, alias="from")
    min: float | None = None
    max: float | None = None
    levels: tuple[str, ...] | None = Field(default=None, min_length=1)
    missing: tuple[str, ...] = ()
    since: date | None = None
    format: str | None = None
    years_from: int | None = Field(default=None, ge=1000, le=9000)
    role: Role = "covariate"
    applies_if: dict[str, tuple[str, ...] | Range] = Field(default_factory=dict)
    codes: dict[float, str] = Field(default_factory=dict)
    blank: str | None = None

    @property
    def is_category(self) -> bool:
        return self.type == "category"

    @property
    def is_number(self) -> bool:
        return self.type in NUMBERS

    @property
    def is_text(self) -> bool:
        return self.type in ("category", "id")

    @property
    def blank_reason(self) -> str | None:
        """Why a blank does not apply, if that is declared."""
        return None if self.blank == UNKNOWN else self.blank

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why a cell may have no value: the other levels of `<column>_code`."""
        return tuple(dict.fromkeys(filter(None, [*self.codes.values(), self.blank_reason])))

    def conditions(self, name: str) -> list[Condition]:
        """Return `applies_if` as conditions on the column `name`."""
        return [
            Condition(name, reason, (), *wanted.bounds)
            if isinstance(wanted, Range)
            else Condition(name, reason, wanted)
            for reason, wanted in self.applies_if.items()
        ]

    def blank_signs(self, of_source: tuple[str, ...]) -> tuple[str, ...]:
        """Return the folded texts that mean `blank_reason`; none, if there is no such reason."""
        levels = (self.levels or ()) if self.is_category else None
        return blank_signs(self.gap_codes(of_source), levels) if self.blank_reason else ()

    def gap_codes(self, of_source: tuple[str, ...]) -> tuple[str, ...]:
        """Return the texts that mean a gap: the source's and the column's, except its `codes`."""
        return tuple(
            code
            for code in (*of_source, *self.missing)
            if not is_number(code) or float(code) not in self.codes
        )

    def require_days(self, place: list[str]) -> None:
        """Refuse a format with no day: a whole month would seem to be past on its second day."""
        if self.format and self.format not in DAY_COUNTS and not re.search("%[dj]", self.format):
            raise FieldError(place, f"this needs dates with a day, and '{self.format}' has none")

    @model_validator(mode="before")
    @classmethod
    def _a_weight_starts_at_zero(cls, given: Any) -> Any:
        is_weight = isinstance(given, dict) and given.get("role") == "weight"
        return {"min": 0} | given if is_weight and given.get("type") in NUMBERS else given

    @field_validator("missing", mode="before")
    @classmethod
    def _one_code_is_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @field_validator("applies_if", mode="before")
    @classmethod
    def _levels_or_ranges(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        conditions: dict[str, Any] = {}
        for name, wanted in given.items():
            if not isinstance(wanted, dict | Range):
                conditions |= _values_as_lists({name: wanted})
                continue
            try:
                conditions[name] = Range.model_validate(wanted)
            except ValidationError as invalid:
                place = [str(name), *map(str, invalid.errors()[0]["loc"])]
                raise FieldError(place, first_problem(invalid, "expected a number")) from None
        return conditions

    @field_validator("blank")
    @classmethod
    def _is_unknown_or_a_reason(cls, given: str | None) -> str | None:
        if given is not None and fold(given) in {*GAP_WORDS, HAS_A_VALUE, "true", "false"}:
            raise ValueError(f"give '{UNKNOWN}', or say why a blank is no value, as in: never late")
        return UNKNOWN if given and fold(given) == UNKNOWN else given

    @field_validator("codes", mode="before")
    @classmethod
    def _codes_are_numbers_with_meanings(cls, given: Any) -> Any:
        for code, meaning in given.items() if isinstance(given, dict) else ():
            if not is_number(code):
                raise ValueError(f"'{code}' is not a number. Codes are as in {{-7: never late}}")
            if str(meaning or "").strip().casefold() in ("", HAS_A_VALUE):
                raise ValueError(f"say why {code} is no value, as in {{{code}: never late}}")
        return given

    @field_validator("format")
    @classmethod
    def can_give_a_date(cls, given: str | None) -> str | None:
        if given is None or given in DAY_COUNTS:
            return given
        fields = re.findall("%(.?)", given)
        is_known = set(fields) <= set("YymbBdjHIMSfpzaA") and len(set(fields)) == len(fields)
        if not (is_known and set("Yy") & set(fields) and set("mbBj") & set(fields)):
            raise ValueError(
                f'\'{given}\' is not a format such as "%d.%m.%Y" or "%y%m%d", '
                f"or one of {', '.join(DAY_COUNTS)}"
            )
        return given

    @model_validator(mode="after")
    def _rules_suit_the_type(self) -> Self:
        if self.is_category and (self.min is not None or self.max is not None):
            raise ValueError("a category has levels, not a min or a max")
        if not self.is_category and self.levels is not None:
            raise ValueError("only a category has levels; set type: category")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        folded = [" ".join(level.split()).casefold() for level in self.levels or ()]
        if len(set(folded)) < len(folded):
            raise ValueError("two levels are the same, apart from letter case or spaces")
        for field in ("min", "max", "codes"):
            if getattr(self, field) not in (None, {}) and not self.is_number:
                raise FieldError([field], f"only a number has this, and the type is {self.type}")
        if self.format and self.type != "date":
            raise FieldError(["format"], "only a date has a format; set type: date")
        if self.years_from and "%y" not in (self.format or ""):
            raise FieldError(["years_from"], "this goes with a format that has %y")
        if self.role == "monitor" and self.type == "id":
            raise FieldError(["role"], "an id has too many values to report by")
        if self.role != "covariate" and self.type == "id":
            raise FieldError(["role"], "an id only links tables. For its digits, use type: integer")
        if self.role == "weight" and not (self.is_number and (self.min or 0) >= 0):
            raise FieldError(["role"], "a weight is a number, and is not negative")
        if self.direction and self.is_text:
            raise FieldError(["direction"], f"only a number has this, and the type is {self.type}")
        if self.direction and self.role in ("monitor", "weight"):
            raise FieldError(["direction"], f"no model sees a {self.role}")
        if self.blank_reason and self.applies_if:
            problem = f"applies_if says which blanks do not apply, so this can only be '{UNKNOWN}'"
            raise FieldError(["blank"], problem)
        for code in filter(is_number, self.missing):
            if float(code) in self.codes:
                raise FieldError(["codes"], f"{code} is also under missing, which means unknown")
        return self


class TableRules(Section):
    """Everything that parsing one delivery depends on, besides its cells."""

    key: str
    key_from: str | None = None
    columns: dict[str, Column]
    # Columns that the file may lack, because it is older than their `since`. They become gaps.
    optional: tuple[str, ...] = ()
    # For each `<column>_code` among the columns, the texts of the file that give its one level.
    blanks: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    bounded: tuple[str, ...] = ()  # the columns of numbers that may hold bounds
    # Columns that must be above zero: a response that is modelled on the log scale.
    positive: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    decimal: Literal[".", ","] | None = None
    max_bad_share: float = 0.01
    where: Where = Field(default_factory=dict)
    recode: dict[str, dict[str, str | None]] = Field(default_factory=dict)
    # What a key may have: one row, several different rows, or events, which may also be equal.
    rows: Literal["one", "several", "events"] = "one"
    row_id: str | None = None  # as the file names it
    time: str | None = None
    known_on: str | None = None
    open_ended: str | None = None  # a column of dates in which a blank means "not yet"
    timezone: str = "UTC"


def is_number(text: object) -> bool:
    try:
        return math.isfinite(float(str(text)))
    except ValueError:
        return False
