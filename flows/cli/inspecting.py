"""The commands that look at what was published: status and explain."""

import shlex
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, day, project_of
from flows.cli.outcome import Outcome, aligned, attention_lines, figure

if TYPE_CHECKING:
    from tasks.commands.explain import ImputedCell
    from tasks.commands.status import DayStatus


def register(commands: Commands) -> None:
    add_command(commands, status)
    parser = add_command(commands, explain)
    parser.add_argument("key", metavar="KEY")
    parser.add_argument("--date", type=day, help="default: the latest published day")


def status(arguments: Namespace) -> Outcome:
    """show each day's outcome, and the champion"""
    project = project_of(arguments)
    from tasks.commands.status import status_of

    found = status_of(project)
    if not found.days:
        return Outcome(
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
    return Outcome(found, lines, found.warnings)


def explain(arguments: Namespace) -> Outcome:
    """show one record: its deliveries, imputed cells, donors and prediction"""
    project = project_of(arguments)
    from tasks.commands.explain import explain as explain_record

    found = explain_record(project, arguments.key, arguments.date)
    sections = {
        "Delivered": aligned([(it.source, it.file, _pairs(it.values)) for it in found.delivered]),
        "Quarantined": [
            f"{it['file']}, line {it['line']}, {it['column']}: {it['value']!r}, {it['reason']}"
            for it in found.quarantined
        ],
        f"Imputed by the {found.method} method (main donors: key, value, weight)": aligned(
            [_cell_row(cell) for cell in found.imputed]
        ),
        "Predicted from the delivered covariates": [_pairs(found.prediction)],
    }
    lines = [
        f"{found.key} on {found.date}: model version {found.model_version}, "
        f"MLflow run {found.mlflow_run_id}"
    ]
    for title, body in sections.items():
        if body:
            lines += ["", title, *(f"  {line}" for line in body)]
    return Outcome(found, lines, found.warnings)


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


def _cell_row(cell: "ImputedCell") -> tuple[str, str, str]:
    doubt = "" if cell.spread is None else f" ± {figure(cell.spread)}"
    if cell.probabilities:
        doubt = f" ({cell.probabilities.get(cell.value, 0):.0%} likely)"
    donors = "; ".join(f"{it.key} {figure(it.value)} {it.weight:.1%}" for it in cell.donors[:3])
    return cell.column, f"{figure(cell.value)}{doubt}", donors


def _pairs(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} {figure(value) or 'empty'}" for name, value in values.items())
