"""Store a fit's models among a run's artifacts, and load an earlier run's fit."""

import logging
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ssi import storage
from tasks.common.errors import PipelineError
from tasks.config import Config
from tasks.config.day_files import (
    ERASURE_MARK,
    EVALUATION_MODEL,
    FINDINGS,
    HELD_OUT,
    IMPUTER,
    MODEL_FOLDER,
    SETTINGS_FILE,
)
from tasks.modelling.fit import Fit, fitted_file
from tasks.tracking.connection import mlflow_errors
from tasks.tracking.packaging import WHEELS, save_pyfunc
from tasks.tracking.registry import Version
from tasks.tracking.runs import Tracker

FIT_TAG = "ssi.fit_hash"

logger = logging.getLogger("ssi.steps")


def logged_config(tracker: Tracker, run_id: str) -> Config | None:
    """The settings that a run was made with, if it still has them."""
    if SETTINGS_FILE not in tracker.names_in(run_id):
        return None
    with tracker.artifacts(run_id, SETTINGS_FILE) as file:
        return Config.model_validate_json(file.read_bytes())


def earlier_fit(tracker: Tracker, fit_hash: str) -> Fit | None:
    """The fit of a run that had the same records, settings and code."""
    with mlflow_errors(tracker.uri):
        same = tracker.search(f"tags.`{FIT_TAG}` = '{fit_hash}' AND attributes.status = 'FINISHED'")
        run = next(same, None)
    names = tracker.names_in(run.info.run_id) if run else []
    # After an erasure, a fit lacks some of the records that its hash describes.
    if run is not None and ERASURE_MARK not in names:
        wanted = {fitted_file(names), FINDINGS, HELD_OUT, IMPUTER, EVALUATION_MODEL, MODEL_FOLDER}
        # If its artifacts were pruned or damaged, fitting again gives the same.
        with (
            suppress(OSError, ValueError, PipelineError),
            TemporaryDirectory(prefix="ssi-") as copy,
        ):
            for name in wanted.intersection(names):
                tracker.download(run.info.run_id, name, Path(copy))
            fit = Fit.load(Path(copy))
            logger.info("Nothing is new since %s, so its fit is kept", run.data.tags["date"])
            return fit
    return None


def write_models(fit: Fit, folder: Path) -> None:
    storage.save(fit.imputer, folder / IMPUTER)
    storage.save(fit.evaluation_model, folder / EVALUATION_MODEL)
    save_pyfunc(fit.model, folder / MODEL_FOLDER)


def lacking_rules(tracker: Tracker, champion: Version | None) -> list[str]:
    """A warning, if the champion was made before models kept the rules for a cell."""
    files = tracker.names_in(champion.run_id, MODEL_FOLDER) if champion else []
    # The wheel came with the rules, and listing it is far cheaper than loading the model.
    if champion is None or not files or f"model/{WHEELS}" in files:
        return []
    return [
        f"The champion, version {champion.number}, is from an earlier release and lacks the rules "
        "for a cell, so MLflow's model server ignores missing, min, max and from. 'ssi score' "
        "applies them. Serve a version that this release published."
    ]
