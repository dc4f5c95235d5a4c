"""The command that fills one table."""

from argparse import Namespace
from pathlib import Path

from flows.cli.arguments import Commands, add_command
from flows.cli.file_flags import OUTPUT_HELP, add_choices, choices_of
from flows.cli.outcome import Outcome


def register(commands: Commands) -> None:
    parser = add_command(commands, impute, configured=False)
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=OUTPUT_HELP)
    parser.add_argument("--response", metavar="COL", help="helps to impute, and is left as it is")
    parser.add_argument("--key", metavar="COL", help="is read as text, and left as it is")
    parser.add_argument("--method", metavar="M", help="auto (default), ssi or adaptive")
    parser.add_argument("--tau", metavar="T", help="interchangeable, cv, holdout or a number")
    parser.add_argument(
        "--missing", action="append", metavar="CODE", help="means a gap, as -999; may be repeated"
    )
    add_choices(parser)


def impute(arguments: Namespace) -> Outcome:
    """fill the gaps of one table, with no project"""
    from tasks.commands.impute_file import impute_file

    done = impute_file(
        arguments.file,
        arguments.output,
        response=arguments.response,
        key=arguments.key,
        method=arguments.method,
        tau=arguments.tau,
        choices=choices_of(arguments),
    )
    return Outcome(done, done.lines, done.warnings)
