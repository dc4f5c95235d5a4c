"""A fit among a run's artifacts: write its models, and fetch one that an earlier run made."""

import logging
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow.pyfunc

from ssi import storage
from tasks.common.errors import PipelineError
from tasks.modelling.fit import EVALUATION_MODEL, IMPUTER, MODEL, Fit
from tasks.tracking.connection import mlflow_errors
from tasks.tracking.runs import Tracker

FIT_TAG = "ssi.fit_hash"

logger = logging.getLogger("ssi.steps")


def earlier_fit(tracker: Tracker, fit_hash: str) -> Fit | None:
    """The fit of a run that had the same records, settings and code."""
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


def write_models(fit: Fit, folder: Path) -> None:
    storage.save(fit.imputer, folder / IMPUTER)
    storage.save(fit.evaluation_model, folder / EVALUATION_MODEL)
    with TemporaryDirectory(dir=folder) as scratch:
        estimator = Path(scratch, Path(MODEL).name)
        storage.save(fit.model, estimator)
        mlflow.pyfunc.save_model(
            str(folder / "model"),
            loader_module="ssi.serving",
            data_path=str(estimator),
            pip_requirements=[f"ssi-pipeline>={version('ssi-pipeline')}"],
        )
