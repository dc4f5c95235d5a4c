"""The commands that run flows: demo, run, backfill and compare."""

import logging
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.arguments import Commands, add_command, day, project_of
from flows.cli.result import (
    CommandResult,
    aligned,
    attention_lines,
    figure,
    in_use_lines,
    model_cell,
    short_path,
)
from flows.cli.units import IMPUTATION_UNIT, error_legend, prediction_unit
from tasks.common.errors import UsageError

if TYPE_CHECKING:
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
    parser.add_argument("--force", action="store_true", help="run again even if nothing changed")
    parser.add_argument("--refit", action="store_true", help="fit a new model even if none is due")
    parser.add_argument(
        "--draft", action="store_true", help="only fit, and write output/draft/; start no service"
    )

    parser = add_command(commands, backfill)
    parser.add_argument("--start", type=day, required=True, help="the first day")
    parser.add_argument("--end", type=day, required=True, help="the last day, included")
    parser.add_argument("--force", action="store_true", help="run unchanged days again too")
    parser.add_argument("--refit", action="store_true", help="fit a new model on each day")

    parser = add_command(commands, compare)
    parser.add_argument("--date", type=day, help="default: today")


def demo(arguments: Namespace) -> CommandResult:
    """write an example project and run it"""
    from flows.api import Project
    from tasks.commands.demo import write_example
    from tasks.config.project import ProjectFolder

    folder = arguments.dir or Path(f"ssi-demo-{arguments.example}")
    last_day = write_example(arguments.example, folder)
    description = ProjectFolder.open(folder).config.description
    logger.info("The example is in %s. %s", folder, description or "")
    return _day_result(Project(folder).run(last_day), folder)


def run(arguments: Namespace) -> CommandResult:
    """impute, predict and publish one day"""
    summary = project_of(arguments).run(
        arguments.date, force=arguments.force, refit=arguments.refit, draft=arguments.draft
    )
    return _day_result(summary, arguments.config)


def backfill(arguments: Namespace) -> CommandResult:
    """run each day of a range"""
    start, end = arguments.start, arguments.end
    if end < start:
        raise UsageError(f"--end ({end}) is before --start ({start}).")
    days = project_of(arguments).backfill(start, end, force=arguments.force, refit=arguments.refit)
    rows = [
        (
            str(summary.date),
            summary.status,
            figure(summary.verdict),
            figure(summary.rows),
            figure(summary.metrics["imputation_error"]),
            figure(summary.metrics["prediction_error"]),
            _accuracy(summary),
            model_cell(summary),
            _accuracy(summary, "live_"),
        )
        for summary in days
    ]
    errors = [f"{summary.date} failed. {summary.error}" for summary in days if summary.error]
    header = (
        "Day",
        "Outcome",
        "Verdict",
        "Records",
        "Imputation",
        "Prediction",
        "Accuracy",
        "Model",
        "Live",
    )
    lines = [*aligned([header, *rows]), "", error_legend(arguments.config), *in_use_lines(days)]
    if held := [summary for summary in days if summary.verdict == "attention"]:
        concerns = list(
            dict.fromkeys(sentence for summary in held for sentence in summary.attention)
        )
        lines += ["", "Needs attention:", *attention_lines(concerns, held[-1])]
    if decay := days[-1].decay:
        lines += ["", decay]
    return CommandResult(
        days,
        lines=lines,
        warnings=list(dict.fromkeys(warning for summary in days for warning in summary.warnings)),
        errors=errors,
        exit_status=int(bool(errors)),
    )


def compare(arguments: Namespace) -> CommandResult:
    """rank the imputation methods on one day's records"""
    from tasks.modelling.comparison import HEADER, LEGEND

    comparison = project_of(arguments).compare(arguments.date)
    if comparison.error:
        return CommandResult(comparison, errors=[comparison.error], exit_status=1)
    return CommandResult(comparison, [*aligned([HEADER, *comparison.rows()]), "", LEGEND])


def _accuracy(summary: "Summary", prefix: str = "") -> str:
    """Return the day's AUC or average miss, if any: held out, or with `prefix` the live one."""
    if (auc := summary.metrics.get(f"{prefix}auc")) is not None:
        return f"AUC {auc:.3f}"
    miss = summary.metrics.get(f"{prefix}mae")
    return "" if miss is None else f"average miss {figure(miss)}"


def _live(summary: "Summary") -> list[tuple[str, str]]:
    metrics = summary.metrics
    predicted, observed = (metrics.get(f"live_mean_{kind}") for kind in ("predicted", "observed"))
    if predicted is None or observed is None:
        return []
    shown = figure if metrics.get("live_mae") is not None else "{:.1%}".format
    figures = [
        _accuracy(summary, "live_"),
        f"predicted {shown(predicted)}, observed {shown(observed)}",
    ]
    records = f"version {summary.live_version} on {metrics['live_rows']:,.0f} new records"
    return [("Live", f"{records}: {'; '.join(filter(None, figures))}")]


def _day_result(summary: "Summary", config: Path) -> CommandResult:
    if summary.error:
        errors = [f"{summary.date} failed. {summary.error}"]
        return CommandResult(summary, warnings=summary.warnings, errors=errors, exit_status=1)
    metrics, accuracy = summary.metrics, _accuracy(summary)
    is_accepted = summary.verdict == "accepted"
    units = {"imputation": IMPUTATION_UNIT, "prediction": prediction_unit(config)}
    method = f"{summary.method}" + ("" if summary.tau is None else f", τ = {summary.tau:g}")
    when = "" if summary.refitted else " when it was fitted"
    version = f"version {summary.model_version}. " if summary.model_version else ""
    rows = [
        (
            "Records",
            f"{summary.rows:,} in {summary.patterns} pattern{'s' * (summary.patterns != 1)}, "
            f"{summary.missing_rate:.1%} of cells missing",
        ),
        *_live(summary),
        ("Method", method),
        *(
            [("Accuracy", f"{accuracy}, on records that the model had not seen{when}")]
            if accuracy
            else []
        ),
        *(
            (
                f"{kind.title()} error",
                f"{figure(error)} ({unit}; "
                f"with mean imputation: {figure(metrics[f'mean_{kind}_error'])})",
            )
            for kind, unit in units.items()
            if (error := metrics[f"{kind}_error"]) is not None
        ),
        ("Model", f"{version}{'' if is_accepted else summary.champion}"),
        ("Table", short_path(summary.imputed or "")),
        ("Report", short_path(summary.report or "")),
    ]
    outcome = f"{summary.date} is {'drafted' if summary.status == 'draft' else summary.status}"
    lead = [f"{outcome}."]
    if summary.verdict == "attention":
        concerns = attention_lines(summary.attention, summary)
        lead = [f"{outcome}, and needs attention.", *concerns, ""]
    elif is_accepted:
        lead = [f"{outcome}, and its changes were accepted."]
    lead += filter(None, [summary.decay])
    return CommandResult(
        summary, [*lead, *in_use_lines([summary]), *aligned(rows)], summary.warnings
    )
