"""The command that shows one record."""

from argparse import Namespace
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, day, project_of
from flows.cli.result import CommandResult, aligned, figure

if TYPE_CHECKING:
    from tasks.commands.applicant import ForApplicant
    from tasks.commands.explain import Explanation, ImputedCell, NotApplicable
    from tasks.history.origins import SummaryWindow


def register(commands: Commands) -> None:
    parser = add_command(commands, explain)
    parser.add_argument("key", metavar="KEY")
    parser.add_argument("--date", type=day, help="default: the latest published day")
    parser.add_argument(
        "--for-applicant",
        action="store_true",
        help="only the prediction and its reasons, with nothing about any other person",
    )


def explain(arguments: Namespace) -> CommandResult:
    """show one record: its deliveries, imputed cells, donors, prediction and reasons"""
    project = project_of(arguments)
    if arguments.for_applicant:
        decision = project.explain(arguments.key, arguments.date, for_applicant=True)
        heading = f"{decision.key} on {decision.date}: model version {decision.model_version}"
        return CommandResult(
            decision,
            _page(
                heading, {"Predicted": [_pairs(decision.prediction)]} | _reasons_section(decision)
            ),
            decision.warnings,
        )
    record = project.explain(arguments.key, arguments.date)
    ruled_out = {cell.column for cell in record.not_applicable if not cell.is_imputed}
    sections = {
        "Delivered": aligned(
            [(row.source, row.file, _pairs(row.values, ruled_out)) for row in record.delivered]
        ),
        "Summarised": aligned(
            [(name, *_window_cells(window)) for name, window in record.summaries.items()]
        ),
        "Not applicable": aligned([(cell.column, _cause(cell)) for cell in record.not_applicable]),
        "Quarantined": [
            "{file}, line {line}, {column}: {value!r}, {reason}".format_map(fault)
            for fault in record.quarantined
        ],
        f"Imputed by the {record.method} method (main donors: key, value, weight)": aligned(
            [_cell_row(cell) for cell in record.imputed]
        ),
        "Derived from the filled cells": [_pairs(record.derived)] if record.derived else [],
        "Predicted from the delivered covariates": [_pairs(record.prediction)],
    }
    heading = (
        f"{record.key} on {record.date}: model version {record.model_version}, "
        f"MLflow run {record.mlflow_run_id}"
    )
    return CommandResult(
        record, _page(heading, sections | _reasons_section(record)), record.warnings
    )


def _page(heading: str, sections: Mapping[str, list[str]]) -> list[str]:
    lines = [heading]
    for title, body in sections.items():
        if body:
            lines += ["", title, *(f"  {line}" for line in body)]
    return lines


def _reasons_section(record: "Explanation | ForApplicant") -> dict[str, list[str]]:
    which = "Main reasons that count against it" if record.adverse else "Main reasons"
    rows = [
        (
            reason.text or reason.name,
            figure(reason.value),
            f"{'+' * (reason.effect > 0)}{figure(reason.effect)}",
        )
        for reason in record.reasons
    ]
    title = f"{which} (value, and effect on {record.effects_on}, beside typical records)"
    return {title: aligned(rows) or ["none"]}


def _window_cells(window: "SummaryWindow") -> tuple[str, str]:
    days = f"{window.first_day} to " if window.first_day else "up to "
    return (
        f"{window.rows:,} {'row' if window.rows == 1 else 'rows'} of {window.source}",
        f"{days}{window.last_day}" if window.last_day else "at any time",
    )


def _cause(cell: "NotApplicable") -> str:
    return f"{cell.cause} is {'imputed as ' * cell.is_imputed}'{cell.level}'"


def _cell_row(cell: "ImputedCell") -> tuple[str, str, str]:
    uncertainty = "" if cell.spread is None else f" ± {figure(cell.spread)}"
    if cell.probabilities:
        uncertainty = f" ({cell.probabilities.get(cell.value, 0):.0%} likely)"
    donors = "; ".join(
        f"{donor.key} {figure(donor.value)} {donor.weight:.1%}" for donor in cell.donors[:3]
    )
    return cell.column, f"{figure(cell.value)}{uncertainty}", donors


def _pairs(values: Mapping[str, object], ruled_out: Collection[str] = ()) -> str:
    return ", ".join(
        f"{name} {figure(value) or ('not applicable' if name in ruled_out else 'empty')}"
        for name, value in values.items()
    )
