"""The command that predicts for new rows."""

from argparse import Namespace
from pathlib import Path

from flows.cli.arguments import Commands, add_command, day, project_of
from flows.cli.file_flags import OUTPUT_HELP, add_choices, choices_of
from flows.cli.result import CommandResult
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
    files = arguments.file[0] if _is_one_joined_file(arguments.file) else _by_source(arguments.file)
    done = project_of(arguments).score_files(
        files,
        arguments.output,
        model=arguments.model,
        reasons=arguments.reasons,
        date=arguments.date,
        **choices_of(arguments).model_dump(exclude_defaults=True),
    )
    lines = [f"Scored {done.rows:,} rows with version {done.model_version} into {done.output}."]
    if done.effects_on:
        lines.append(f"The effects are on {done.effects_on}.")
    return CommandResult(done, lines, done.warnings)


def _is_one_joined_file(texts: list[str]) -> bool:
    # A path may hold an equals sign, as a partition's folder does.
    return len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).exists())


def _by_source(texts: list[str]) -> list[tuple[str, Path]]:
    for text in texts:
        if not all(text.partition("=")):
            raise UsageError(f"Say which source each file is, as in SOURCE=FILE, and not '{text}'.")
    pairs = (text.split("=", 1) for text in texts)
    return [(source, Path(file).expanduser()) for source, file in pairs]
