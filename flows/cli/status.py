"""The command that shows each day's outcome."""

import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, project_of
from flows.cli.outcome import CommandResult, aligned, attention_lines, figure

if TYPE_CHECKING:
    from tasks.commands.status import DayStatus


def register(commands: Commands) -> None:
    add_command(commands, status)


def status(arguments: Namespace) -> CommandResult:
    """show each day's outcome, and the champion"""
    project = project_of(arguments)
    from tasks.commands.status import status_of

    found = status_of(project)
    if not found.days:
        return CommandResult(
            found, [f"{found.name} has not run yet. Start with 'ssi run'."], found.warnings
        )
    header = (
        "Day",
        "Outcome",
        "Verdict",
        "Records",
        "Method",
        "Imputation",
        "Prediction",
        "Model",
        "",
    )
    lines = aligned([header, *_day_rows(found.days)])
    if champion := found.champion:
        pinned = ", pinned" if champion.pinned else ""
        lines += ["", f"Champion: version {champion.version}, from {champion.date}{pinned}."]
    config = (
        "" if str(arguments.config) == "ssi.yaml" else f" -c {shlex.quote(str(arguments.config))}"
    )
    latest = next((ran for ran in reversed(found.days) if ran.status != "missed"), found.days[-1])
    if latest.verdict == "attention":
        lines += [
            "",
            f"{latest.date} needs attention.",
            *attention_lines(latest.attention, latest.model_version),
        ]
    for first, last in _behind(found.days):
        lines.append(f"To catch up: ssi backfill{config} --start {first} --end {last}")
    return CommandResult(found, lines, found.warnings)


def _behind(days: Sequence["DayStatus"]) -> Iterator[tuple[date, date]]:
    """A range over a good day would redo it from the undated files as they are now."""
    for is_good, stretch in groupby(days, key=lambda it: it.status == "published"):
        if not is_good:
            dates = [it.date for it in stretch]
            yield dates[0], dates[-1]


def _day_rows(days: Sequence["DayStatus"]) -> Iterator[tuple[str, ...]]:
    for is_missed, stretch in groupby(days, key=lambda it: it.status == "missed"):
        its = list(stretch)
        if is_missed and len(its) > 3:
            yield (f"{its[0].date} to {its[-1].date}", "missed", *[""] * 6, f"{len(its)} days")
            continue
        for it in its:
            figures = (
                it.verdict,
                it.rows,
                it.method,
                it.imputation_error,
                it.prediction_error,
                it.model_version,
            )
            yield (str(it.date), it.status, *map(figure, figures), (it.reason or "").split("\n")[0])
