"""The commands that run flows: demo, run, backfill and compare."""

import logging
from argparse import Namespace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows.cli.arguments import Commands, add_command, day, project_of
from flows.cli.outcome import CommandResult, aligned, attention_lines, figure, near
from flows.shared.startup import long_lived
from tasks.common.errors import UsageError

if TYPE_CHECKING:
    from tasks.config.project import ProjectFolder
    from tasks.history.ledger import Summary

logger = logging.getLogger("ssi.cli")


def register(commands: Commands) -> None:
    parser = add_command(commands, demo, configured=False)
    parser.add_argument(
        "example", nargs="?", default="credit", help="credit (default), loans or star"
    )
    parser.add_argument("--dir", type=Path, help="default: ssi-demo-EXAMPLE")

    parser = add_command(commands, run)
    parser.add_argument("--date", type=day, help="default: today")
    parser.add_argument("--force", action="store_true", help="fit again even if nothing changed")

    parser = add_command(commands, backfill)
    parser.add_argument("--start", type=day, required=True, help="the first day")
    parser.add_argument("--end", type=day, required=True, help="the last day, included")
    parser.add_argument("--force", action="store_true", help="fit unchanged days again too")

    parser = add_command(commands, compare)
    parser.add_argument("--date", type=day, help="default: today")


def demo(arguments: Namespace) -> CommandResult:
    """write an example project and run it"""
    from tasks.commands.demo import write_example
    from tasks.config.project import ProjectFolder

    folder = arguments.dir or Path(f"ssi-demo-{arguments.example}")
    last_day = write_example(arguments.example, folder)
    project = ProjectFolder.open(folder)
    logger.info("The example is in %s. %s", folder, project.config.description or "")
    return _day_outcome(run_flow(project, "daily", day=last_day))


def run(arguments: Namespace) -> CommandResult:
    """impute, predict and publish one day"""
    project = project_of(arguments)
    chosen = arguments.date or project.config.today()
    return _day_outcome(run_flow(project, "daily", day=chosen, force=arguments.force))


def backfill(arguments: Namespace) -> CommandResult:
    """run each day of a range"""
    start, end = arguments.start, arguments.end
    if end < start:
        raise UsageError(f"--end ({end}) is before --start ({start}).")
    days = run_flow(project_of(arguments), "backfill", start=start, end=end, force=arguments.force)
    rows = [
        (
            str(it.date),
            it.status,
            figure(it.verdict),
            figure(it.rows),
            figure(it.metrics["imputation_error"]),
            figure(it.metrics["prediction_error"]),
        )
        for it in days
    ]
    errors = [f"{it.date} failed. {it.error}" for it in days if it.error]
    lines = aligned([("Day", "Outcome", "Verdict", "Records", "Imputation", "Prediction"), *rows])
    if held := [summary for summary in days if summary.verdict == "attention"]:
        told = list(dict.fromkeys(sentence for summary in held for sentence in summary.attention))
        lines += ["", "Needs attention:", *attention_lines(told, held[-1].model_version)]
    return CommandResult(
        days,
        lines=lines,
        warnings=list(dict.fromkeys(warning for it in days for warning in it.warnings)),
        errors=errors,
        exit_status=int(bool(errors)),
    )


def compare(arguments: Namespace) -> CommandResult:
    """rank the imputation methods on one day's records"""
    from tasks.modelling.comparison import HEADER, LEGEND

    project = project_of(arguments)
    comparison = run_flow(project, "compare", day=arguments.date or project.config.today())
    if comparison.error:
        return CommandResult(comparison, errors=[comparison.error], exit_status=1)
    return CommandResult(comparison, [*aligned([HEADER, *comparison.rows()]), "", LEGEND])


def run_flow(project: "ProjectFolder", name: str, **parameters: Any) -> Any:
    from flows.services import prefect_api

    logger.info("Starting Prefect, MLflow and Great Expectations")
    with prefect_api(project) as ready:
        with long_lived():
            from flows.shared.runs import outcome

            flow = getattr(import_module(f"flows.{name}"), name)
        ready()
        return outcome(flow, config=str(project.config_path), **parameters)


def _day_outcome(summary: "Summary") -> CommandResult:
    if summary.error:
        errors = [f"{summary.date} failed. {summary.error}"]
        return CommandResult(summary, warnings=summary.warnings, errors=errors, exit_status=1)
    metrics = summary.metrics
    method = f"{summary.method}" + ("" if summary.tau is None else f", τ = {summary.tau:g}")
    rows = [
        (
            "Records",
            f"{summary.rows:,} in {summary.patterns} patterns, "
            f"{summary.missing_rate:.1%} of cells missing",
        ),
        ("Method", method),
        *(
            (
                f"{kind.title()} error",
                f"{figure(error)} (with mean imputation: {figure(metrics[f'mean_{kind}_error'])})",
            )
            for kind in ("imputation", "prediction")
            if (error := metrics[f"{kind}_error"]) is not None
        ),
        ("Model", f"version {summary.model_version}. {summary.champion}"),
        ("Table", near(summary.imputed or "")),
        ("Report", near(summary.report or "")),
    ]
    lead = [f"{summary.date} is {summary.status}."]
    if summary.verdict == "attention":
        told = attention_lines(summary.attention, summary.model_version)
        lead = [f"{summary.date} is {summary.status}, and needs attention.", *told, ""]
    return CommandResult(summary, [*lead, *aligned(rows)], summary.warnings)
