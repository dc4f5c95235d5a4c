"""The rules that a delivery's cells must keep."""

from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tasks.config.section import Section


class Column(Section):
    """One covariate, or the response."""

    type: Literal["number", "integer", "category"]
    from_: str | None = Field(default=None, alias="from")
    min: float | None = None
    max: float | None = None
    levels: tuple[str, ...] | None = Field(default=None, min_length=1)
    missing: tuple[str, ...] = ()
    since: date | None = None

    @property
    def is_category(self) -> bool:
        return self.type == "category"

    @field_validator("missing", mode="before")
    @classmethod
    def _one_code_is_a_list(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _rules_suit_the_type(self) -> Self:
        if self.is_category and (self.min is not None or self.max is not None):
            raise ValueError("a category has levels, not a min or a max")
        if not self.is_category and self.levels is not None:
            raise ValueError("only a category has levels; set type: category")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        if self.levels and len({" ".join(it.split()).casefold() for it in self.levels}) < len(
            self.levels
        ):
            raise ValueError("two levels are the same, apart from letter case or spaces")
        return self


class TableRules(Section):
    """Everything that typing one delivery depends on, besides its cells."""

    key: str
    key_from: str | None = None
    columns: dict[str, Column]
    # Columns that the file may lack, because it is older than their `since`. They become gaps.
    optional: tuple[str, ...] = ()
    # Columns that must be above zero: a response that is modelled on the log scale.
    positive: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    decimal: Literal[".", ","] | None = None
    max_bad_share: float = 0.01
