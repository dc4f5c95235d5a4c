"""The command that predicts for new rows."""

from argparse import Namespace
from pathlib import Path

from flows.cli.arguments import Commands, add_command, day, project_of
from flows.cli.file_flags import OUTPUT_HELP, add_choices, choices_of
from flows.cli.outcome import CommandResult
from tasks.common.errors import UsageError


def register(commands: Commands) -> None:
    parser = add_command(commands, score)
    parser.add_argument(
        "file",
        nargs="+",
        metavar="[SOURCE=]FILE",
        help="one file of joined records, or a raw file for each of several sources",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help=OUTPUT_HELP)
    parser.add_argument("--model", default="champion", metavar="VERSION", help="default: champion")
    parser.add_argument("--reasons", action="store_true", help="add each score's four main reasons")
    parser.add_argument(
        "--date",
        type=day,
        help="build records from raw files as this day's run would; default: today",
    )
    add_choices(parser)


def score(arguments: Namespace) -> CommandResult:
    """predict for new rows"""
    if not (arguments.model == "champion" or arguments.model.isdecimal()):
        raise UsageError(f"--model: '{arguments.model}' is not a version's number, or champion.")
    is_joined = _is_one_joined_file(arguments.file)
    if is_joined and arguments.date:
        raise UsageError("--date goes with SOURCE=FILE. A file of joined records needs none.")
    project = project_of(arguments)
    from tasks.commands.score_file import score_file
    from tasks.commands.score_sources import SourceFile, score_sources

    number = None if arguments.model == "champion" else int(arguments.model)
    options = (arguments.output, number, choices_of(arguments), arguments.reasons)
    if is_joined:
        done = score_file(project, Path(arguments.file[0]), *options)
    else:
        pairs = (text.split("=", 1) for text in arguments.file)
        files = [SourceFile(source, Path(file).expanduser()) for source, file in pairs]
        done = score_sources(project, files, *options, arguments.date)
    lines = [f"Scored {done.rows:,} rows with version {done.model_version} into {done.output}."]
    if done.effects_on:
        lines.append(f"The effects are on {done.effects_on}.")
    return CommandResult(done, lines, done.warnings)


def _is_one_joined_file(texts: list[str]) -> bool:
    """A path may hold an equals sign, as a partition's folder does."""
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).exists()):
        return True
    for text in texts:
        if not all(text.partition("=")):
            raise UsageError(f"Say which source each file is, as in SOURCE=FILE, and not '{text}'.")
    return False
