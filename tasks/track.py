"""Log a day to MLflow, or fetch what an earlier run already fitted."""

import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow.pyfunc
import pandas as pd

from ssi import storage
from tasks.common.errors import PipelineError
from tasks.common.step import step
from tasks.compare import Entrant
from tasks.history.ledger import Inputs
from tasks.history.results import Day
from tasks.modelling import fit as files
from tasks.modelling.fit import Fit
from tasks.modelling.ranking import Comparison, Placing
from tasks.tracking import Tracker, metrics, mlflow_errors

FIT_TAG = "ssi.fit_hash"

logger = logging.getLogger("ssi.steps")


def tags_of(day: Day) -> dict[str, str]:
    tags = {"ssi.kind": "daily", "date": day.date.isoformat(), FIT_TAG: day.fit_hash}
    if day.config.description:
        tags["mlflow.note.content"] = day.config.description
    return tags


def earlier_fit(tracker: Tracker, fit_hash: str) -> Fit | None:
    """The fit of a run that had the same records, settings and version."""
    with mlflow_errors(tracker.uri):
        same = tracker.search(f"tags.`{FIT_TAG}` = '{fit_hash}' AND attributes.status = 'FINISHED'")
        run = next(same, None)
    if run is not None:
        # If its artifacts were pruned or damaged, fitting again gives the same.
        with (
            suppress(OSError, ValueError, PipelineError),
            tracker.artifacts(run.info.run_id) as copy,
        ):
            fit = Fit.load(copy)
            logger.info("Nothing is new since %s, so its fit is kept", run.data.tags["date"])
            return fit
    return None


@step("log to MLflow")
def track(tracker: Tracker, run_id: str, day: Day, staged: Path) -> None:
    findings = day.fit.findings
    params = {
        "date": day.date,
        "method": findings.selection.method,
        "tau": findings.selection.tau,
        "tau_selector": findings.selection.selector,
        "tau_at_edge": findings.selection.tau_at_edge,
        "solver": findings.imputation.solver,
        "predictor": findings.prediction.published,
        "response": day.response,
        "configured_method": day.config.imputation.method,
        **day.config.imputation.model_dump(include={"kernel", "sweeps", "use_response"}),
        "seed": day.config.seed,
        "input_hash": day.inputs.input_hash,
        "version": day.inputs.version,
    }
    figures = metrics.of_day_in_full(findings) | {"quarantined": len(day.quarantine)}
    with (
        mlflow_errors(tracker.uri),
        TemporaryDirectory(dir=tracker.project.state, prefix="scratch-") as scratch,
    ):
        _write_inputs(day, Path(scratch))
        _write_models(day.fit, Path(scratch))
        tracker.log(run_id, params, figures)
        tracker.client.log_artifacts(run_id, str(staged))
        tracker.client.log_artifacts(run_id, scratch)


@step("log to MLflow")
def track_comparison(
    tracker: Tracker, day: date, inputs: Inputs, entrants: Sequence[Entrant]
) -> Comparison:
    """A child run for each method, with the metric names of the daily runs."""
    config, results = tracker.project.config, []
    tags = {"ssi.kind": "comparison", "date": day.isoformat()}
    params = {"date": day, "seed": config.seed, "input_hash": inputs.input_hash}
    with tracker.run(f"{config.name} {day} comparison", tags) as parent:
        for it in entrants:
            figures = metrics.headline(it.imputation, it.new_rows, it.prediction)
            with tracker.run(f"{it.method} {day}", tags | {"mlflow.parentRunId": parent}) as child:
                tracker.log(
                    child,
                    params | {"method": it.method, "tau": it.tau},
                    {
                        **figures,
                        **metrics.in_detail(it.imputation, it.prediction),
                        "seconds": it.seconds,
                    },
                )
                tracker.finish(child)
            results.append(Placing(it.method, it.tau, figures, it.seconds, child))
        tracker.log(parent, params | {"best": entrants[0].method}, {})
        tracker.finish(parent)
    return Comparison(day, "compared", tuple(results), parent)


def _write_inputs(day: Day, folder: Path) -> None:
    settings = day.config.model_dump_json(by_alias=True, indent=1)
    (folder / "settings.json").write_text(settings, "utf-8")
    deliveries = [
        {"source": it.feed, "date": it.day, "file": it.file, "sha256": it.sha256}
        for it in day.inputs.deliveries
    ]
    (folder / "deliveries.json").write_text(json.dumps(deliveries, default=str), "utf-8")
    if curve := day.fit.findings.selection.tau_curve:
        table = pd.DataFrame(curve, columns=["tau", "criterion"])
        table.to_csv(folder / "tau_curve.csv", index=False)


def _write_models(fit: Fit, folder: Path) -> None:
    storage.save(fit.imputer, folder / files.IMPUTER)
    storage.save(fit.evaluation_model, folder / files.EVALUATION_MODEL)
    with TemporaryDirectory(dir=folder) as scratch:
        estimator = Path(scratch, Path(files.MODEL).name)
        storage.save(fit.model, estimator)
        mlflow.pyfunc.save_model(
            str(folder / "model"),
            loader_module="ssi.serving",
            data_path=str(estimator),
            pip_requirements=[f"ssi-pipeline>={version('ssi-pipeline')}"],
        )
