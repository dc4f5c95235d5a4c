"""What a source's many rows for one record are reduced to."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ssi.cells.spelling import fold
from tasks.config.columns import NUMBERS, Column, Described, Where, is_number
from tasks.config.field_error import FieldError, not_among

_TYPES_TAKEN = {
    "count": (*NUMBERS, "date", "category", "id"),
    "distinct": (*NUMBERS, "date", "category", "id"),
    "sum": NUMBERS,
    "mean": (*NUMBERS, "date"),
    "min": (*NUMBERS, "date"),
    "max": (*NUMBERS, "date"),
    "std": NUMBERS,
    "first": (*NUMBERS, "date", "category"),
    "last": (*NUMBERS, "date", "category"),
}


class Summary(Described):
    """One function of one column, over the rows in a window."""

    count: str | None = None
    distinct: str | None = None
    sum: str | None = None
    mean: str | None = None
    min: str | None = None
    max: str | None = None
    std: str | None = None
    first: str | None = None
    last: str | None = None
    days: int | None = Field(default=None, ge=1, le=100_000)
    where: Where = Field(default_factory=dict)
    role: Literal["covariate", "auxiliary"] = "covariate"

    @property
    def function(self) -> str:
        return next(name for name in _TYPES_TAKEN if getattr(self, name) is not None)

    @property
    def column(self) -> str:
        return getattr(self, self.function)

    @property
    def is_zero_without_rows(self) -> bool:
        """Whether an empty window gives 0. Any other summary then does not apply."""
        return self.function in ("count", "distinct", "sum")

    def covariate(self, column: Column) -> Column:
        """The summary as a column of the records. One of a date is in days before the decision."""
        own = self.model_dump(include={"role", *Described.model_fields})
        if self.function in ("count", "distinct"):
            return Column(type="integer", min=0, **own)
        if self.function in ("mean", "std"):
            return Column(type="number", **own)
        kind = "integer" if column.type == "date" else column.type
        return Column(type=kind, levels=column.levels, **own)

    def check(self, place: list[str], columns: dict[str, Column], *, has_time: bool) -> None:
        """Refuse what cannot be made from a source with these columns."""
        function_place = [*place, self.function]
        if self.column not in columns:
            raise FieldError(
                function_place, not_among(self.column, columns, "among this source's columns")
            )
        kind, taken = columns[self.column].type, _TYPES_TAKEN[self.function]
        if kind not in taken:
            raise FieldError(
                function_place,
                f"'{self.column}' has type {kind}, and {self.function} takes {', '.join(taken)}",
            )
        if not has_time and (self.days or self.function in ("first", "last")):
            raise FieldError(
                [*place, "days"] if self.days else function_place,
                "this needs to know when each row happened. Name a date column under 'time'",
            )
        if self.direction and kind == "category" and not self.is_zero_without_rows:
            raise FieldError([*place, "direction"], "only a number has this, and it is a category")
        for name, values in self.where.items():
            _check_filter([*place, "where", name], columns, values)

    @model_validator(mode="after")
    def _has_one_function(self) -> Self:
        if len([name for name in _TYPES_TAKEN if getattr(self, name) is not None]) != 1:
            raise ValueError(f"give one of {', '.join(_TYPES_TAKEN)}, as in {{sum: amount}}")
        return self


def _check_filter(place: list[str], columns: dict[str, Column], values: tuple[str, ...]) -> None:
    if place[-1] not in columns:
        raise FieldError(place, not_among(place[-1], columns, "among this source's columns"))
    column = columns[place[-1]]
    if column.type == "date":
        raise FieldError(place, "rows are chosen by date with 'days'")
    for value in values:
        if column.is_number and not is_number(value):
            raise FieldError(place, f"'{value}' is not a number")
        check_level(place, value, column)


def check_level(place: list[str], value: str, column: Column) -> None:
    if column.levels and fold(value) not in map(fold, column.levels):
        raise FieldError(place, not_among(value, column.levels, "one of its levels"))
