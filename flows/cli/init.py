"""The command that drafts a project from its files."""

from argparse import Namespace
from pathlib import Path

from flows.cli.arguments import Commands, add_command
from flows.cli.file_flags import add_choices, add_keep, choices_of
from flows.cli.result import CommandResult


def register(commands: Commands) -> None:
    parser = add_command(commands, init, configured=False)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="one or more a source")
    parser.add_argument("--key", required=True, metavar="COL", help="names a record")
    parser.add_argument("--response", required=True, metavar="COL", help="the column to predict")
    parser.add_argument("--decided", metavar="COL", help="the day on which each record is decided")
    parser.add_argument(
        "--date-format",
        metavar="FORMAT",
        help="such as %%d/%%m/%%Y, for dates that leave it in doubt",
    )
    add_keep(parser)
    add_choices(parser, ", for the files that leave it in doubt")


def init(arguments: Namespace) -> CommandResult:
    """write ssi.yaml in the current folder from your files"""
    from tasks.commands.init import init_project

    made = init_project(
        arguments.files,
        key=arguments.key,
        response=arguments.response,
        folder=Path.cwd(),
        choices=choices_of(arguments),
        decided=arguments.decided,
        date_format=arguments.date_format,
    )
    return CommandResult(made, made.lines, made.warnings)
