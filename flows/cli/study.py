"""The command that reruns the paper."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, day
from flows.cli.result import CommandResult, aligned, figure, short_path
from tasks.common.errors import UsageError

if TYPE_CHECKING:
    from flows.study import Finished


def register(commands: Commands) -> None:
    add = add_command(commands, study, configured=False).add_argument
    add("-o", "--output", type=Path, required=True, metavar="DIR", help="a study there resumes")
    add("--quick", action="store_true", help="section 3.1 at n = 500, with 2 replications")
    add("--replications", type=int, metavar="N", help="1 to 1,000; default: 10, or 100 with -c")
    add("--settings", nargs="+", metavar="NAME", help="such as main ar1 star; default: all")
    add("--methods", nargs="+", metavar="NAME", help="such as ssi1 ssi2 rf; default: all")
    add("--sizes", nargs="+", type=int, metavar="N", help="default: 500 1000 2000")
    add("-c", "--config", type=Path, help="run section 3.2 on this project's records instead")
    add("--date", type=day, help="the day of those records; default: today")
    add("--jobs", type=int, metavar="N", help="local processes; default: one a core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def study(arguments: Namespace) -> CommandResult:
    """rerun the paper's experiments, beside its published figures"""
    from flows.launch import run_flow
    from tasks.study.home import home_of
    from tasks.study.plan import Plan
    from tasks.study.store import Store

    if arguments.jobs is not None and arguments.jobs < 1:
        raise UsageError(f"--jobs must be 1 or more, not {arguments.jobs}.")
    if arguments.date and not arguments.config:
        raise UsageError("--date chooses a project's records, so it needs -c.")
    plan = Plan.of(
        quick=arguments.quick,
        has_project=arguments.config is not None,
        settings=arguments.settings,
        methods=arguments.methods,
        sizes=arguments.sizes,
        replications=arguments.replications,
    )
    home = home_of(arguments.output, arguments.config)
    # A folder that is refused must not get Prefect's files first.
    Store.open(arguments.output)
    finished = run_flow(
        home,
        "study",
        output=str(arguments.output.resolve()),
        plan=plan,
        config=arguments.config and str(home.config_path),
        day=arguments.date,
        scheduler=arguments.scheduler,
        n_jobs=arguments.jobs or -1,
    )
    return _outcome(finished)


def _outcome(finished: "Finished") -> CommandResult:
    from ssi.study.design import METRICS

    results = finished.results
    value = {
        "status": "finished",
        "jobs": results.jobs,
        "new_jobs": finished.new_jobs,
        "cpu_seconds": results.cpu_seconds,
        "results": results.table,
        "report": results.report,
        "mlflow_run_id": finished.mlflow_run_id,
    }
    means = [[figure(cell) for cell in row] for row in results.rows()]
    files = [
        ("Jobs", f"{results.jobs:,}, of which {finished.new_jobs:,} are new"),
        ("Results", short_path(results.table)),
        ("Report", short_path(results.report)),
    ]
    table = [*aligned([("Setting", "Method", *METRICS), *means]), ""] if means else []
    return CommandResult(value, [*table, *aligned(files)])
