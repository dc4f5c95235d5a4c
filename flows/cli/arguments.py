"""The arguments that commands share."""

import argparse
import re
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.cli.result import CommandResult

if TYPE_CHECKING:
    from flows.api import Project

Commands = Any  # argparse does not publish the type of its subparsers


def add_command(
    commands: Commands,
    run: Callable[[argparse.Namespace], CommandResult],
    *,
    configured: bool = True,
) -> argparse.ArgumentParser:
    """Add a command that is named after the function, and has its docstring as the help."""
    parser = commands.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
    parser.set_defaults(command=run)
    if configured:
        parser.add_argument(
            "-c", "--config", type=Path, default=Path("ssi.yaml"), help="default: ssi.yaml"
        )
    parser.add_argument(
        "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON value"
    )
    return parser


def day(text: str) -> date:
    try:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            return date.fromisoformat(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a date such as 2026-01-31")


def project_of(arguments: argparse.Namespace) -> "Project":
    from flows.api import Project

    return Project(arguments.config)
