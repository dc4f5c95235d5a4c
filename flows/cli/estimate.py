"""The command that estimates a formula on one table."""

from argparse import BooleanOptionalAction, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command
from flows.cli.file_flags import add_choices, add_declarations, choices_of
from flows.cli.result import CommandResult, aligned, figure

if TYPE_CHECKING:
    from tasks.commands.estimate_file import EstimatedFile

_OPTIONS = "family weights clusters strata auxiliary m random_state rules"


def register(commands: Commands) -> None:
    parser = add_command(commands, estimate, configured=False)
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("formula", metavar="FORMULA", help="such as 'y ~ age * hdl + C(sex)'")
    parser.add_argument("-o", "--output", type=Path, metavar="PAGE", help="write a report in HTML")
    parser.add_argument(
        "--draws-to", type=Path, metavar="OUT", help="write the draws, in the long form of R's mice"
    )
    parser.add_argument("--family", metavar="F", help="linear (default), logistic, poisson or cox")
    for role in ("weights", "clusters", "strata"):
        parser.add_argument(f"--{role}", metavar="COL", help=f"holds the survey's {role}")
    parser.add_argument(
        "--auxiliary",
        action="extend",
        nargs="+",
        default=[],
        metavar="COL",
        help="informs the draws, and is no term",
    )
    parser.add_argument(
        "-m", "--m", type=int, default=20, help="the number of draws; by default 20"
    )
    parser.add_argument(
        "--seed", "--random-state", dest="random_state", type=int, default=0, metavar="N"
    )
    parser.add_argument(
        "--rules",
        action=BooleanOptionalAction,
        default=True,
        help="keep the relations that all observed rows keep",
    )
    add_declarations(parser)
    add_choices(parser)


def estimate(arguments: Namespace) -> CommandResult:
    """estimate your own model on one table with gaps, with no project"""
    from tasks.commands.estimate_file import estimate_file

    done = estimate_file(
        arguments.file,
        arguments.formula,
        arguments.output,
        arguments.draws_to,
        choices_of(arguments),
        fill=arguments.fill or (),
        leave=arguments.leave or (),
        **{name: getattr(arguments, name) for name in _OPTIONS.split()},
    )
    return CommandResult(done, list(_lines(done)), done.warnings)


def _lines(done: "EstimatedFile") -> Iterator[str]:
    from tasks.report.formats import p_value, percent

    event = "" if done.event in (None, "1", "True") else f" of the event '{done.event}'"
    draws = f", pooled over {done.m} draws" if done.m > 1 else ""
    family = done.family.title() if done.family in ("cox", "poisson") else done.family
    count = f"{done.rows:,} rows, {done.complete_rows:,} of them complete"
    yield f"A {family} model{event} on {count}{draws}."
    yield from (
        f"Rows left out with {reason}: {count:,}" for reason, count in done.left_out.items()
    )
    rows = [["term", "estimate", "std error", "low", "high", "p", "missing information"]]
    for one in done.terms:
        figures = map(figure, (one.estimate, one.std_error, one.low, one.high))
        rows.append([one.term, *figures, p_value(one.p_value), percent(one.missing_information, 0)])
    yield from aligned(rows)
    yield from (f"Joint test of {one.term}: p {p_value(one.p_value)}" for one in done.joint_tests)
    yield from (f"Wrote {path}" for path in (done.output, done.draws_output) if path)
