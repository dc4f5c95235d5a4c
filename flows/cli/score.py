"""The command that predicts for new rows."""

from argparse import Namespace
from pathlib import Path

from flows.cli.arguments import Commands, add_command, project_of
from flows.cli.file_flags import OUTPUT_HELP, add_choices, choices_of
from flows.cli.outcome import Outcome
from tasks.common.errors import UsageError


def register(commands: Commands) -> None:
    parser = add_command(commands, score)
    parser.add_argument("file", type=Path, metavar="FILE", help="the key and any covariates")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=OUTPUT_HELP)
    parser.add_argument("--model", default="champion", metavar="VERSION", help="default: champion")
    add_choices(parser)


def score(arguments: Namespace) -> Outcome:
    """predict for new rows"""
    if not (arguments.model == "champion" or arguments.model.isdecimal()):
        raise UsageError(f"--model: '{arguments.model}' is not a version's number, or champion.")
    project = project_of(arguments)
    from tasks.commands.score_file import score_file

    number = None if arguments.model == "champion" else int(arguments.model)
    done = score_file(project, arguments.file, arguments.output, number, choices_of(arguments))
    line = f"Scored {done.rows:,} rows with version {done.model_version} into {done.output}."
    return Outcome(done, [line], done.warnings)
