"""The command that shows each day's outcome."""

import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, project_of
from flows.cli.result import CommandResult, aligned, attention_lines, figure, model_cell
from flows.cli.units import error_legend

if TYPE_CHECKING:
    from tasks.commands.status import DayStatus

_PROMOTIONS_SHOWN = 10


def register(commands: Commands) -> None:
    add_command(commands, status)


def status(arguments: Namespace) -> CommandResult:
    """show each day's outcome, and the champion"""
    state = project_of(arguments).status()
    if not state.days:
        return CommandResult(
            state, [f"{state.name} has not run yet. Start with 'ssi run'."], state.warnings
        )
    header = (
        "Day",
        "Outcome",
        "Verdict",
        "Records",
        "Method",
        "Imputation",
        "Prediction",
        "Live",
        "Model",
        "",
    )
    lines = [*aligned([header, *_day_rows(state.days)]), "", error_legend(arguments.config)]
    if champion := state.champion:
        pinned = ", pinned" if champion.pinned else ""
        lines += ["", f"Champion: version {champion.version}, from {champion.date}{pinned}."]
    if challenger := state.challenger:
        lines.append(
            f"Challenger: version {challenger.version}, from {challenger.date}. "
            f"Sign it off with 'ssi promote {challenger.version}'."
        )
    # Under a daily refit there is a promotion a day, and only those by hand are news.
    signed = [one for one in state.promotions if one.by or one is state.promotions[-1]]
    lines += [f"  {promotion}" for promotion in signed[-_PROMOTIONS_SHOWN:]]
    config = (
        "" if str(arguments.config) == "ssi.yaml" else f" -c {shlex.quote(str(arguments.config))}"
    )
    latest = next((ran for ran in reversed(state.days) if ran.status != "missed"), state.days[-1])
    if latest.verdict == "attention":
        lines += [
            "",
            f"{latest.date} needs attention.",
            *attention_lines(latest.attention, latest),
        ]
    if latest.decay and champion and champion.version == latest.live_version:
        lines += ["", latest.decay]
    for first, last in _behind(state.days):
        lines.append(f"To catch up: ssi backfill{config} --start {first} --end {last}")
    return CommandResult(state, lines, state.warnings)


def _behind(days: Sequence["DayStatus"]) -> Iterator[tuple[date, date]]:
    """Yield the ranges to backfill. They skip good days, which would take undated files anew."""
    for is_good, stretch in groupby(days, key=lambda day: day.status == "published"):
        if not is_good:
            dates = [day.date for day in stretch]
            yield dates[0], dates[-1]


def _day_rows(days: Sequence["DayStatus"]) -> Iterator[tuple[str, ...]]:
    for is_missed, stretch in groupby(days, key=lambda day: day.status == "missed"):
        in_a_row = list(stretch)
        if is_missed and len(in_a_row) > 3:
            yield (
                f"{in_a_row[0].date} to {in_a_row[-1].date}",
                "missed",
                *[""] * 7,
                f"{len(in_a_row)} days",
            )
            continue
        for day in in_a_row:
            figures = (
                day.verdict,
                day.rows,
                day.method,
                day.imputation_error,
                day.prediction_error,
                day.live_error,
                model_cell(day),
            )
            yield (
                str(day.date),
                day.status,
                *map(figure, figures),
                (day.reason or "").split("\n")[0],
            )
