"""Failures that are expected: each is shown as its message alone, with no traceback."""

import errno
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

logger = logging.getLogger("ssi.steps")

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class PipelineError(Exception):
    """The run failed for a reason that the message explains.

    `without_values` is what may be told where no row's values belong, as in Prefect.
    """

    exit_status = 1

    def __init__(self, message: str, without_values: str | None = None) -> None:
        super().__init__(message)
        self.without_values = without_values or message

    def __repr__(self) -> str:
        # Prefect logs a failed state's repr, with the error inside it.
        return f"{type(self).__name__}({self.without_values!r})"


@dataclass(frozen=True)
class Place:
    file: str
    line: int | None = None
    column: str | None = None
    unit: str = "line"  # what `line` counts: a text file has lines, other formats have rows

    def __str__(self) -> str:
        line = None if self.line is None else f"{self.unit} {self.line}"
        return ", ".join(filter(None, (self.file, line, self.column and f"column {self.column}")))


class DataError(PipelineError):
    """A file or its content cannot be used.

    The message reads "place: value reason quote", and then the advice on a line of its own.
    Only `value`, the cell at fault, and `quote`, a sentence that shows others, may hold data.
    With `names_file`, the file is the subject of the reason: "lab.csv is empty."
    """

    def __init__(
        self,
        reason: str,
        place: Place | None = None,
        *,
        value: str | None = None,
        quote: str | None = None,
        advice: str | None = None,
        names_file: bool = False,
    ) -> None:
        self.reason, self.place, self.value = reason, place, value
        self.quote, self.advice, self.names_file = quote, advice, names_file
        super().__init__(self._message(with_values=True), self._message(with_values=False))

    @classmethod
    def of_file(cls, file: object, reason: str, quote: str | None = None) -> Self:
        return cls(reason, Place(str(file)), quote=quote, names_file=True)

    @property
    def file(self) -> str | None:
        return self.place.file if self.place else None

    @property
    def line(self) -> int | None:
        return self.place.line if self.place else None

    @property
    def column(self) -> str | None:
        return self.place.column if self.place else None

    def advised(self, advice: str, separator: str = "\n") -> "DataError":
        """The same fault, with more to say after it."""
        joined = separator.join(filter(None, (self.advice, advice)))
        return DataError.from_fields(self.fields() | {"advice": joined})

    def fields(self) -> dict[str, Any]:
        """As JSON values, so that an error can be stored."""
        names = ("reason", "value", "quote", "advice", "names_file")
        place = self.place and asdict(self.place)
        return {name: getattr(self, name) for name in names} | {"place": place}

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        parts: dict[str, Any] = fields | {"place": fields["place"] and Place(**fields["place"])}
        return cls(**parts)

    def _message(self, *, with_values: bool) -> str:
        words = [f"{self.place}{'' if self.names_file else ':'}"] if self.place else []
        if self.value is not None:
            # Imported here so that the command's help needs no library.
            from ssi.cells.spelling import shown

            words.append(shown(self.value) if with_values else "a value")
        words += [self.reason, self.quote or ""] if with_values else [self.reason]
        return "\n".join(filter(None, (" ".join(filter(None, words)), self.advice)))


class DataErrors(DataError):
    """Several faults, told together. The fields are those of the first."""

    MOST_TOLD = 5

    def __init__(self, errors: Sequence[PipelineError]) -> None:
        self.errors = tuple(errors)
        first, told = errors[0], errors[: self.MOST_TOLD]
        if not isinstance(first, DataError):
            first = DataError(first.without_values)
        vars(self).update(vars(first))
        self.args = ("\n".join(map(str, told)),)
        self.without_values = "\n".join(error.without_values for error in told)


class UsageError(PipelineError):
    """The command or the configuration is wrong."""

    exit_status = 2


class TransientError(PipelineError):
    """Reading or writing failed in a way that a second try may cure."""


class DiskFullError(PipelineError):
    def __init__(self, file: object = None) -> None:
        where = f" for {file}" if file else ""
        super().__init__(f"There is no room on the disk{where}. Free some space and run again.")


class OutOfMemoryError(PipelineError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "The memory ran out. Close other programs, or use a larger machine, and run again."
        )


def foreseen(error: BaseException) -> PipelineError | None:
    """The message for a failure that is no fault of this program."""
    if isinstance(error, PipelineError):
        return error
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return OutOfMemoryError()
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return DiskFullError(error.filename)
    if isinstance(error, OSError) and error.filename:
        return TransientError(f"{error.filename} cannot be used: {error.strerror}.")
    return None


def as_pipeline_error(error: Exception) -> PipelineError:
    """Any failure as a message. One that nobody foresaw is also logged with its traceback."""
    if known := foreseen(error):
        return known
    logger.error("An unexpected error stopped the run", exc_info=error)
    kind = f"An unexpected {type(error).__name__} stopped the run"
    return PipelineError(f"{kind}: {error}", f"{kind}.")
