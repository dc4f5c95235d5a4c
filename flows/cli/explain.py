"""The command that shows one record."""

from argparse import Namespace
from collections.abc import Mapping
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, day, project_of
from flows.cli.outcome import Outcome, aligned, figure

if TYPE_CHECKING:
    from tasks.commands.explain import ImputedCell


def register(commands: Commands) -> None:
    parser = add_command(commands, explain)
    parser.add_argument("key", metavar="KEY")
    parser.add_argument("--date", type=day, help="default: the latest published day")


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


def _cell_row(cell: "ImputedCell") -> tuple[str, str, str]:
    doubt = "" if cell.spread is None else f" ± {figure(cell.spread)}"
    if cell.probabilities:
        doubt = f" ({cell.probabilities.get(cell.value, 0):.0%} likely)"
    donors = "; ".join(f"{it.key} {figure(it.value)} {it.weight:.1%}" for it in cell.donors[:3])
    return cell.column, f"{figure(cell.value)}{doubt}", donors


def _pairs(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} {figure(value) or 'empty'}" for name, value in values.items())
