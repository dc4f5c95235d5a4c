"""Log a day, or a comparison, to MLflow."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from tasks.common import markdown
from tasks.common.step import step
from tasks.config.day_files import DELIVERIES_FILE, SETTINGS_FILE, TAU_CURVE_FILE
from tasks.history.inputs import Inputs
from tasks.history.ledger import accepting_command
from tasks.live.figures import metrics_in_full
from tasks.modelling import metrics
from tasks.modelling.comparison import HEADER, LEGEND, Comparison, MethodResult
from tasks.tracking import Tracker, Version, labels, mlflow_errors
from tasks.tracking.packaging import write_models
from tasks.tracking.stored_fits import FIT_TAG, MODEL_RUN_TAG
from tasks.verdict.results import Results, note_without_values
from tasks.warehouse import deliveries_of


def tags_of(results: Results, scored_by: Version | None) -> dict[str, str]:
    """`scored_by` is the version that a scoring day uses."""
    tags = {"ssi.kind": "daily", "date": results.date.isoformat(), "verdict": results.verdict.word}
    tags["refitted"] = str(results.refitted).lower()
    if results.fit_hash:
        tags[FIT_TAG] = results.fit_hash
    if scored_by:
        tags |= {MODEL_RUN_TAG: scored_by.run_id, "model_version": str(scored_by.number)}
    if live := results.watched.live:
        tags["live_version"] = str(live.version)
    if results.config.description:
        tags[labels.NOTE_TAG] = results.config.description
    return tags


@step("log to MLflow")
def track(tracker: Tracker, run_id: str, results: Results) -> None:
    """Log the day's parameters and metrics, and the models if it fitted them."""
    findings = results.fit.findings
    params = {
        "date": results.date,
        "method": findings.selection.method,
        "tau": findings.selection.tau,
        "tau_selector": findings.selection.selector,
        "tau_at_edge": findings.selection.tau_at_edge,
        "solver": findings.imputation.solver,
        "predictor": findings.prediction.published,
        "response": results.response,
        "configured_method": results.config.imputation.method,
        **results.config.imputation.model_dump(include={"kernel", "sweeps", "use_response"}),
        "seed": results.config.seed,
        "input_hash": results.inputs.input_hash,
        "version": results.inputs.version,
    }
    figures = (metrics.of_day_in_full if results.refitted else metrics.of_scoring_day)(findings)
    figures |= metrics_in_full(results.watched) | {"quarantined": len(results.quarantine)}
    figures["unfitted_prediction_error"] = results.filled.unfitted_error
    figures["block_seconds"] = results.filled.block_seconds if findings.coverage.fitted else None
    with (
        mlflow_errors(tracker.uri),
        TemporaryDirectory(dir=tracker.project.state, prefix="scratch-") as scratch,
    ):
        _write_inputs(results, Path(scratch))
        if results.refitted:
            write_models(results.fit, Path(scratch))
        tracker.log(run_id, params, figures)
        tracker.client.log_artifacts(run_id, scratch)


@step("log the files")
def track_files(
    tracker: Tracker, run_id: str, version: int, results: Results, staged: Path
) -> None:
    """Log the day's files and its verdict, which name the `version` that scored it."""
    findings = map(note_without_values, results.verdict.attention(with_values=False))
    command = accepting_command(results.date, version, keeps_champion=results.keeps_champion)
    with mlflow_errors(tracker.uri):
        tracker.log_files(run_id, staged)
        labels.show_verdict(tracker, run_id, list(findings), command, results.decay(version))


@step("log to MLflow")
def track_comparison(
    tracker: Tracker, day: date, inputs: Inputs, methods: Sequence[MethodResult]
) -> Comparison:
    """Log a child run for each method, with the metric names of the daily runs."""
    config, logged = tracker.project.config, []
    tags = {"ssi.kind": "comparison", "date": day.isoformat()}
    params = {"date": day, "seed": config.seed, "input_hash": inputs.input_hash}
    with tracker.run(f"{config.name} {day} comparison", tags) as parent:
        for result in methods:
            child_tags = tags | {"mlflow.parentRunId": parent}
            with tracker.run(f"{result.method} {day}", child_tags) as child:
                tracker.log(
                    child,
                    params | {"method": result.method, "tau": result.tau},
                    {**result.metrics, **result.details, "seconds": result.seconds},
                )
                tracker.finish(child)
            logged.append(replace(result, mlflow_run_id=child))
        comparison = Comparison(day, "compared", tuple(logged), parent)
        ranking = markdown.table(HEADER, comparison.rows())
        tracker.client.set_tag(parent, labels.NOTE_TAG, f"{ranking}\n\n{LEGEND}")
        errors = {
            f"{name}/{result.method}": result.metrics[name]
            for name in ("imputation_error", "prediction_error")
            for result in methods
        }
        tracker.log(parent, params | {"best": methods[0].method}, errors)
        tracker.finish(parent)
    return comparison


def _write_inputs(results: Results, folder: Path) -> None:
    settings = results.config.model_dump_json(by_alias=True, indent=1)
    (folder / SETTINGS_FILE).write_text(settings, "utf-8")
    deliveries = [
        {
            "source": delivery.source,
            "date": delivery.day,
            "file": delivery.file,
            "sha256": delivery.sha256,
        }
        for delivery in deliveries_of(results.sources)
    ]
    (folder / DELIVERIES_FILE).write_text(json.dumps(deliveries, default=str), "utf-8")
    if results.refitted and (curve := results.fit.findings.selection.tau_curve):
        table = pd.DataFrame(curve, columns=["tau", "criterion"])
        table.to_csv(folder / TAU_CURVE_FILE, index=False)
