"""Failures that are expected: each is shown as its message alone, with no traceback."""


class PipelineError(Exception):
    """The run failed for a reason that the message explains."""

    exit_status = 1


class DataError(PipelineError):
    """A file or its content cannot be used. The message names the file, place and cause."""


class UsageError(PipelineError):
    """The command or the configuration is wrong."""

    exit_status = 2


class TransientError(PipelineError):
    """Reading or writing failed in a way that a second try may cure."""
