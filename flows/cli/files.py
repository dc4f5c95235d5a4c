"""The commands that take a user's files: init, impute and score."""

from argparse import Namespace
from pathlib import Path

from flows.cli.arguments import Commands, add_command, project_of
from flows.cli.outcome import Outcome
from tasks.errors import UsageError

_OUTPUT = "its suffix sets the format: csv, tsv, parquet, xlsx or jsonl"


def register(commands: Commands) -> None:
    parser = add_command(commands, init, configured=False)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="one or more a source")
    parser.add_argument("--key", required=True, metavar="COL", help="names a person in every file")
    parser.add_argument("--response", required=True, metavar="COL", help="the column to predict")

    parser = add_command(commands, impute, configured=False)
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=_OUTPUT)
    parser.add_argument("--response", metavar="COL", help="helps to impute, and is left as it is")
    parser.add_argument("--key", metavar="COL", help="is read as text, and left as it is")
    parser.add_argument("--method", metavar="M", help="auto (default), ssi or adaptive")
    parser.add_argument("--tau", metavar="T", help="interchangeable, cv, holdout or a number")

    parser = add_command(commands, score)
    parser.add_argument("file", type=Path, metavar="FILE", help="the key and any covariates")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=_OUTPUT)
    parser.add_argument("--model", default="champion", metavar="VERSION", help="default: champion")


def init(arguments: Namespace) -> Outcome:
    """write ssi.yaml in the current folder from your files"""
    from tasks.init import init_project

    made = init_project(
        arguments.files, key=arguments.key, response=arguments.response, folder=Path.cwd()
    )
    return Outcome(made, made.lines, made.warnings)


def impute(arguments: Namespace) -> Outcome:
    """fill the gaps of one table, with no project"""
    from tasks.impute_file import impute_file

    done = impute_file(
        arguments.file,
        arguments.output,
        response=arguments.response,
        key=arguments.key,
        method=arguments.method,
        tau=arguments.tau,
    )
    return Outcome(done, done.lines, done.warnings)


def score(arguments: Namespace) -> Outcome:
    """predict for new rows"""
    if not (arguments.model == "champion" or arguments.model.isdecimal()):
        raise UsageError(f"--model: '{arguments.model}' is not a version's number, or champion.")
    project = project_of(arguments)
    from tasks.score import score_file

    number = None if arguments.model == "champion" else int(arguments.model)
    done = score_file(project, arguments.file, arguments.output, number)
    line = f"Scored {done.rows:,} rows with version {done.model_version} into {done.output}."
    return Outcome(done, [line], done.warnings)
