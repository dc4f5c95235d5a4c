"""What a command has to say: one JSON value for programs, or lines for people."""

import dataclasses
import io
import json
import logging
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from tasks.commands.status import DayStatus
    from tasks.history.ledger import Summary


@dataclass(frozen=True)
class CommandResult:
    value: Any
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    errors: Sequence[str] = ()
    exit_status: int = 0

    @classmethod
    def of_error(cls, message: str, exit_status: int) -> "CommandResult":
        return cls(
            {"status": "failed", "error": message}, errors=[message], exit_status=exit_status
        )


def emit(result: CommandResult, as_json: bool) -> None:
    for text in (*(f"Warning: {warning}" for warning in result.warnings), *result.errors):
        _print(text, sys.stderr)
    if as_json:
        _print(json.dumps(result.value, default=_plain, allow_nan=False), sys.stdout)
    elif result.lines:
        _print("\n".join(result.lines), sys.stdout)


def _print(text: str, stream: TextIO) -> None:
    """Print a line. The work goes on if its reader, such as `head`, has seen enough."""
    try:
        print(text, file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def prepare_streams() -> None:
    """Send progress to standard error, and escape what the terminal's encoding cannot print."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("ssi")
    logger.handlers = [_Stderr()]
    logger.setLevel(logging.INFO)
    logger.propagate = False


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def attention_lines(sentences: Sequence[str], accepting_command: str | None) -> list[str]:
    accept = f"If the change is real, accept it with '{accepting_command}'."
    return [*(f"  {sentence}" for sentence in sentences), *([accept] if accepting_command else [])]


def in_use_lines(days: Sequence["Summary"]) -> list[str]:
    """Name the version that is in use after these days, if there is one."""
    versions = [day.version_in_use for day in days if day.version_in_use]
    return [f"Version {number} is in use." for number in versions[-1:]]


def model_cell(day: "Summary | DayStatus") -> str:
    """Name the version that scored a day, in a table of days."""
    return figure(day.model_version) + (" (scored only)" if day.refitted is False else "")


def figure(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "" if value is None else str(value)


def short_path(path: str | Path) -> str:
    """Return a path relative to the current folder, if it lies inside it."""
    path = Path(path)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


class _Stderr(logging.Handler):
    """Has no stream of its own, as Prefect's set-up closes the handlers that it finds."""

    def emit(self, record: logging.LogRecord) -> None:
        _print(self.format(record), sys.stderr)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {
            field.name: getattr(value, field.name)
            for field in dataclasses.fields(value)
            if field.repr
        }
    return str(value)
