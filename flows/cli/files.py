"""The commands that take a user's files: init, impute and score."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, project_of
from flows.cli.outcome import Outcome
from tasks.errors import UsageError

if TYPE_CHECKING:
    from tasks.readers.choices import Choices

_OUTPUT = "its suffix sets the format: csv, tsv, parquet, xlsx or jsonl"


def register(commands: Commands) -> None:
    parser = add_command(commands, init, configured=False)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="one or more a source")
    parser.add_argument("--key", required=True, metavar="COL", help="names a person in every file")
    parser.add_argument("--response", required=True, metavar="COL", help="the column to predict")
    _add_choices(parser, ", for the files that leave it in doubt")

    parser = add_command(commands, impute, configured=False)
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=_OUTPUT)
    parser.add_argument("--response", metavar="COL", help="helps to impute, and is left as it is")
    parser.add_argument("--key", metavar="COL", help="is read as text, and left as it is")
    parser.add_argument("--method", metavar="M", help="auto (default), ssi or adaptive")
    parser.add_argument("--tau", metavar="T", help="interchangeable, cv, holdout or a number")
    parser.add_argument(
        "--missing", action="append", metavar="CODE", help="means a gap, as -999; may be repeated"
    )
    _add_choices(parser)

    parser = add_command(commands, score)
    parser.add_argument("file", type=Path, metavar="FILE", help="the key and any covariates")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=_OUTPUT)
    parser.add_argument("--model", default="champion", metavar="VERSION", help="default: champion")
    _add_choices(parser)


def _add_choices(parser: ArgumentParser, scope: str = "") -> None:
    parser.add_argument("--decimal", metavar="MARK", help=f"the decimal mark, '.' or ','{scope}")
    parser.add_argument("--encoding", metavar="NAME", help=f"such as cp1251{scope}")
    parser.add_argument("--sheet", metavar="NAME", help=f"the sheet of a workbook{scope}")


def _choices(arguments: Namespace) -> "Choices":
    from tasks.readers.choices import Choices, from_flags

    flags = {name: getattr(arguments, name, None) for name in Choices.model_fields}
    return from_flags(Choices, **flags)


def init(arguments: Namespace) -> Outcome:
    """write ssi.yaml in the current folder from your files"""
    from tasks.init import init_project

    made = init_project(
        arguments.files,
        key=arguments.key,
        response=arguments.response,
        folder=Path.cwd(),
        choices=_choices(arguments),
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
        choices=_choices(arguments),
    )
    return Outcome(done, done.lines, done.warnings)


def score(arguments: Namespace) -> Outcome:
    """predict for new rows"""
    if not (arguments.model == "champion" or arguments.model.isdecimal()):
        raise UsageError(f"--model: '{arguments.model}' is not a version's number, or champion.")
    project = project_of(arguments)
    from tasks.score import score_file

    number = None if arguments.model == "champion" else int(arguments.model)
    done = score_file(project, arguments.file, arguments.output, number, _choices(arguments))
    line = f"Scored {done.rows:,} rows with version {done.model_version} into {done.output}."
    return Outcome(done, [line], done.warnings)
