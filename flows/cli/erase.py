"""The command that removes people."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, project_of
from flows.cli.result import CommandResult

if TYPE_CHECKING:
    from tasks.erasure.steps import ErasureReport

_LISTED = 10


def register(commands: Commands) -> None:
    parser = add_command(commands, erase)
    parser.add_argument(
        "keys", nargs="*", metavar="KEY", help="with none, finish or repeat earlier erasures"
    )
    parser.add_argument("--file", type=Path, help="a key on each line, or a table with that column")
    parser.add_argument("--by", metavar="COLUMN", help="the keys are values of this linked id")
    parser.add_argument(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMN",
        help="keep the rows that this id leads to, as for a district; may be repeated",
    )
    parser.add_argument(
        "--spare",
        action="append",
        default=[],
        metavar="KEY",
        help="this record, whose owner is in doubt, is someone else's; may be repeated",
    )
    parser.add_argument("--dry-run", action="store_true", help="show what would go; change nothing")
    parser.add_argument(
        "--readmit", action="store_true", help="let deliveries bring these keys in again"
    )


def erase(arguments: Namespace) -> CommandResult:
    """remove people from everything that the project stores"""
    project, keys = project_of(arguments), list(arguments.keys)
    if arguments.file:
        from tasks.config import load_config
        from tasks.erasure.request import keys_in

        keys += keys_in(arguments.file, arguments.by or load_config(project.config_path).key)
    report = project.erase(
        keys,
        by=arguments.by,
        keep=arguments.keep,
        spare=arguments.spare,
        dry_run=arguments.dry_run,
        readmit=arguments.readmit,
    )
    return CommandResult(report, list(_lines(report)), report.warnings)


def _lines(report: "ErasureReport") -> Iterator[str]:
    from ssi.cells.spelling import counted

    if report.status == "readmitted":
        yield "Readmitted. The next run takes their rows from the files that are still in place."
        return
    is_dry, runs = report.status == "dry run", sum("MLflow" in name for name in report.cleaned)
    keys = ", ".join(report.records[:_LISTED]) + (", …" if report.records[_LISTED:] else "")
    yield (
        f"{'Would erase' if is_dry else 'Erased'} {counted(len(report.records), 'record')}"
        f"{f' ({keys})' if keys else ''}: {counted(report.warehouse_rows, 'row')} of the "
        f"warehouse, and their rows in {counted(len(report.cleaned) - runs, 'output folder')} and "
        f"{counted(runs, 'MLflow run')}."
    )
    for version, reason in sorted(report.withdrawn.items()):
        yield f"Model version {version} {'would be' if is_dry else 'is'} withdrawn: {reason}."
    for name, count in report.shared_ids.items():
        yield (
            f"Others share {counted(count, 'value')} of {name}, whose rows stay. If that id is the "
            f"person, try --by {name} --dry-run."
        )
    if runs > len(report.withdrawn):
        yield (
            "Models lose their rows, but fitted coefficients are not retrained. The next fit is "
            "without them: 'ssi run --refit' makes one now."
            + ("" if is_dry else " Restart any model server.")
        )
    if report.source_files or report.databases:
        yield from ("", "These sources still hold erased people, and are yours to change:")
    for held in report.source_files:
        lines = ", ".join(map(str, held.lines)) + (
            ", …" if (held.rows or 0) > len(held.lines) else ""
        )
        place = f"{'line' if held.rows == 1 else 'lines'} {lines}"
        yield f"  {held.file}: {place if held.rows else 'it was not searched, and may'}"
    for source in report.databases:
        yield f"  the database of {source}, when it was last read"
