"""Reading options given as flags, to commands that have no configuration file."""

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
    # Columns that are categories, whatever they look like.
    category: tuple[str, ...] = ()
    # Marks that may follow a number, and are dropped.
    flags: tuple[str, ...] = ()


NO_CHOICES = Choices()


def for_column(signs: tuple[str, ...], column: str) -> tuple[str, ...]:
    """The entries of `Choices.missing` or `Choices.keep` that apply to this column."""
    parts = (sign.rpartition("=") for sign in signs)
    return tuple(sign for name, _, sign in parts if not name or fold(name) == fold(column))


class UndecidedError(DataError):
    """A file is ambiguous. Setting the option named by `field` would resolve it."""

    def __init__(
        self, reason: str, place: Place | None = None, field: str = "", **parts: Any
    ) -> None:
        super().__init__(reason, place, **parts)
        self.field = field


def from_flags(section: type[_S], **flags: Any) -> _S:
    """Validate settings from the command line. An error names the flag."""
    try:
        return section.model_validate(flags)
    except ValidationError as invalid:
        error = invalid.errors()[0]
        problem = error.get("ctx", {}).get("error") or error["msg"].replace("Input", "it")
        # A rule about several fields names none of them, so the last flag is blamed.
        raise UsageError(f"--{(*error['loc'], [*flags][-1])[0]}: {problem}.") from None
