"""An error that names its field, for rules that span several fields."""

from collections.abc import Iterable
from difflib import get_close_matches

from pydantic import ValidationError


class FieldError(ValueError):
    """`place` leads from the section that raises it to the field at fault."""

    def __init__(self, place: Iterable[str], problem: str) -> None:
        super().__init__(problem)
        self.place = tuple(place)


def not_among(name: str, known: Iterable[str], what: str) -> str:
    """A message that `name` is not `what`, with the nearest known name."""
    names = list(known)
    if nearest := get_close_matches(name, names, n=1):
        return f"'{name}' is not {what}. Did you mean '{nearest[0]}'?"
    return f"'{name}' is not {what}" + (f". Known: {', '.join(names)}" if names else "")


def first_problem(invalid: ValidationError, otherwise: str = "it is not valid") -> str:
    """Return the first of our own messages from a section that was validated inside another."""
    return str(invalid.errors()[0].get("ctx", {}).get("error") or otherwise)
