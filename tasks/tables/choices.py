"""What a user can settle where the reader cannot, when there is no configuration to say it."""

from typing import Any, Literal, TypeVar

from pydantic import ValidationError

from ssi.cells.spelling import fold
from tasks.common.errors import DataError, Place, UsageError
from tasks.config.reading import ReadOptions
from tasks.config.section import Section

_S = TypeVar("_S", bound=Section)


class Choices(ReadOptions):
    decimal: Literal[".", ","] | None = None
    # Signs of a gap, each for all columns or, as COLUMN=SIGN, for one.
    missing: tuple[str, ...] = ()
    # Signs that are categories, in the same form.
    keep: tuple[str, ...] = ()


NO_CHOICES = Choices()


def for_column(signs: tuple[str, ...], column: str) -> tuple[str, ...]:
    """Of the signs of `Choices.missing` or `Choices.keep`, those that hold in that column."""
    parts = (sign.rpartition("=") for sign in signs)
    return tuple(sign for name, _, sign in parts if not name or fold(name) == fold(column))


class UndecidedError(DataError):
    """A file could mean two things. The choice called `field` would say which."""

    def __init__(
        self, reason: str, place: Place | None = None, field: str = "", **parts: Any
    ) -> None:
        super().__init__(reason, place, **parts)
        self.field = field


def from_flags(section: type[_S], **flags: Any) -> _S:
    """Settings from the command line, where a mistake is named by its flag."""
    try:
        return section.model_validate(flags)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        problem = error.get("ctx", {}).get("error") or error["msg"].replace("Input", "it")
        # A rule about several fields has no place, and is put to the last of them.
        raise UsageError(f"--{(*error['loc'], [*flags][-1])[0]}: {problem}.") from None
