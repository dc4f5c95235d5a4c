"""The `ssi` command. Each command imports what it needs when it runs, so that help is instant."""

import argparse
import gc
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout

from flows.cli import erase, estimate, explain, impute, init, running, score, serving, status, study
from flows.cli.result import CommandResult, emit, prepare_streams
from tasks.common.errors import foreseen


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"ssi-pipeline {version('ssi-pipeline')}")
        parser.exit()


def main_of_process() -> int:
    """Run `main` with less garbage collection, in a process that exits afterwards.

    Scanning the libraries' objects, on import and on exit, is up to a fifth of a short command.
    """
    gc.set_threshold(50_000)
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    prepare_streams()
    # Only our result may reach standard output, whatever a library prints.
    stdout = sys.stderr if arguments.json else sys.stdout
    try:
        with redirect_stdout(stdout):
            result = arguments.command(arguments)
    except Exception as raised:
        if (error := foreseen(raised)) is None:
            raise
        result = CommandResult.of_error(str(error), error.exit_status)
    except KeyboardInterrupt:
        result = CommandResult.of_error("Interrupted. Run the command again to go on.", 130)
    emit(result, arguments.json)
    return result.exit_status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ssi",
        description="Fill block-wise gaps with semi-supervised imputation, and predict from them.",
        epilog="Exit status: 0 done, 1 the data or the run failed, 2 wrong usage or configuration.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.add_argument("--json", action="store_true", help="print one JSON value, and no more")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in (running, init, impute, estimate, score, status, explain, erase, serving, study):
        group.register(commands)
    return parser
