"""Failures that are expected: each is shown as its message alone, with no traceback."""

import logging
import re

logger = logging.getLogger("ssi.steps")


class PipelineError(Exception):
    """The run failed for a reason that the message explains.

    `without_values` is what may be told where no row's values belong, as in Prefect.
    """

    exit_status = 1

    def __init__(self, message: str, without_values: str | None = None) -> None:
        super().__init__(message)
        self.without_values = without_values or self._censored(message)

    def __repr__(self) -> str:
        # Prefect logs a failed state's repr, with the error inside it.
        return f"{type(self).__name__}({self.without_values!r})"

    @staticmethod
    def _censored(message: str) -> str:
        return message


class DataError(PipelineError):
    """A file or its content cannot be used. The message names the file, place and cause."""

    @classmethod
    def plain(cls, message: str) -> "DataError":
        """For a message that quotes no data."""
        return cls(message, message)

    @staticmethod
    def _censored(message: str) -> str:
        place, *cause = re.split(r": |\n| ['\"]", message, maxsplit=1)
        return f"The data was refused: {place}{' …' if cause else ''}"


class UsageError(PipelineError):
    """The command or the configuration is wrong."""

    exit_status = 2


class TransientError(PipelineError):
    """Reading or writing failed in a way that a second try may cure."""


def as_pipeline_error(error: Exception) -> PipelineError:
    """Any failure as a message. One that nobody foresaw is also logged with its traceback."""
    if isinstance(error, PipelineError):
        return error
    if isinstance(error, OSError) and error.filename:
        return TransientError(f"{error.filename} cannot be used: {error.strerror}.")
    logger.error("An unexpected error stopped the run", exc_info=error)
    kind = f"An unexpected {type(error).__name__} stopped the run"
    return PipelineError(f"{kind}: {error}", f"{kind}.")
