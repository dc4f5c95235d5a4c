"""The command that fills one table."""

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path

from flows.cli.arguments import Commands, add_command
from flows.cli.file_flags import OUTPUT_HELP, add_choices, add_declarations, choices_of
from flows.cli.result import CommandResult


def register(commands: Commands) -> None:
    parser = add_command(commands, impute, configured=False)
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=OUTPUT_HELP)
    parser.add_argument("--response", metavar="COL", help="helps to impute, and is left as it is")
    parser.add_argument("--key", metavar="COL", help="names each row's person; is left as it is")
    parser.add_argument("--method", metavar="M", help="auto (default), ssi or adaptive")
    parser.add_argument("--tau", metavar="T", help="interchangeable, cv, holdout or a number")
    parser.add_argument(
        "--rules",
        action=BooleanOptionalAction,
        help="keep the relations that all observed rows keep; on unless the method is ssi",
    )
    parser.add_argument(
        "--draws",
        type=int,
        default=0,
        metavar="N",
        help="also write N random completions beside OUT, in the long form of R's mice. They suit "
        "means and main effects; for other models, use 'ssi estimate'",
    )
    add_declarations(parser)
    add_choices(parser)


def impute(arguments: Namespace) -> CommandResult:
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
        rules=arguments.rules,
        draws=arguments.draws,
        fill=arguments.fill or (),
        leave=arguments.leave or (),
    )
    return CommandResult(done, done.lines, done.warnings)
