"""What all parts of the configuration share: they are frozen, and refuse unknown fields."""

from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


class UnknownFieldError(ValueError):
    """A field that the section does not have."""

    def __init__(self, field: str, known: list[str]) -> None:
        nearest = get_close_matches(field.lower(), known, n=1, cutoff=0.5)
        advice = f"Did you mean '{nearest[0]}'?" if nearest else f"Known: {', '.join(known)}."
        super().__init__(f"unknown field. {advice}")
        self.field = field


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _only_known_fields(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for field in given:
            if field not in known and field not in cls.model_fields:
                raise UnknownFieldError(str(field), known)
        # A field left empty, as when its lines are commented out, takes its default.
        return {field: value for field, value in given.items() if value is not None}
