"""Load an earlier run's fit from its artifacts."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from tasks.common.errors import PipelineError, TransientError
from tasks.config import Config
from tasks.config.day_files import (
    ERASURE_MARK,
    EVALUATION_MODEL,
    FINDINGS,
    HELD_OUT,
    IMPUTER,
    MODEL,
    MODEL_FOLDER,
    SETTINGS_FILE,
    WHEELS,
    fitted_file,
)
from tasks.modelling.findings import Findings
from tasks.tracking.connection import mlflow_errors
from tasks.tracking.registry import Version
from tasks.tracking.runs import Tracker

if TYPE_CHECKING:
    from ssi.serving import Model
    from tasks.modelling.fit import Fit

FIT_TAG = "ssi.fit_hash"
MODEL_RUN_TAG = "ssi.model_run_id"  # of a scoring day: the run that has its models

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class StoredFit:
    """The fit among a run's artifacts. Each part is read when it is first used."""

    tracker: Tracker
    run_id: str

    @cached_property
    def names(self) -> list[str]:
        return self.tracker.names_in(self.run_id) if self.run_id else []

    @cached_property
    def config(self) -> Config | None:
        """The settings that the run was made with, if it still has them."""
        if SETTINGS_FILE not in self.names:
            return None
        with self.tracker.artifacts(self.run_id, SETTINGS_FILE) as file:
            return Config.model_validate_json(file.read_bytes())

    @cached_property
    def findings(self) -> Findings:
        with self.tracker.artifacts(self.run_id, FINDINGS) as file:
            return Findings.from_json(file.read_bytes())

    @cached_property
    def held_out(self) -> pd.DataFrame | None:
        return self._table(HELD_OUT) if HELD_OUT in self.names else None

    @property
    def model(self) -> Model:
        return self.tracker.load(self.run_id, MODEL)

    def evaluation_model(self) -> Model | None:
        """The model that was fitted without the held-out records, unless it is gone or damaged."""
        return (
            None
            if self.damage(EVALUATION_MODEL)
            else self.tracker.load(self.run_id, EVALUATION_MODEL)
        )

    def damage(self, *paths: str) -> str | None:
        """Load these models, and say so if one cannot be loaded."""
        for path in paths:
            try:
                self.tracker.load(self.run_id, path)
            except TransientError:
                raise
            except PipelineError:
                return f"its {path.partition('/')[0]} in MLflow is gone or damaged"
        return None

    def fitted_table(self) -> pd.DataFrame:
        """The records that it learned from, which the imputer's donor positions refer to."""
        return self._table(fitted_file(self.names))

    def load(self) -> Fit:
        from tasks.modelling.fit import Fit

        imputer, tested = (
            self.tracker.load(self.run_id, path) for path in (IMPUTER, EVALUATION_MODEL)
        )
        return Fit(self.findings, imputer, self.model, tested, self.held_out)

    def _table(self, name: str) -> pd.DataFrame:
        with self.tracker.artifacts(self.run_id, name) as file:
            return pd.read_parquet(file)


def earlier_fit(tracker: Tracker, fit_hash: str) -> tuple[Fit, pd.DataFrame] | None:
    """The fit of a run that had the same records, settings and code, and its fitted table."""
    with mlflow_errors(tracker.uri):
        same = tracker.search(f"tags.`{FIT_TAG}` = '{fit_hash}' AND attributes.status = 'FINISHED'")
        run = next(same, None)
    # After an erasure, a fit lacks some of the records that its hash describes.
    if run and ERASURE_MARK not in (stored := StoredFit(tracker, run.info.run_id)).names:
        # If its artifacts were pruned or damaged, fitting again gives the same.
        with suppress(OSError, ValueError, PipelineError):
            fitted = stored.load(), stored.fitted_table()
            logger.info("Nothing is new since %s, so its fit is kept", run.data.tags["date"])
            return fitted
    return None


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
