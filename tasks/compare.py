"""Score our methods and their peers on the same records, hidden blocks and split."""

import logging
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ssi.applicability.imputer import with_applicability
from ssi.base import BaseImputer
from ssi.data.columns import DataWarning
from ssi.evaluation.metrics import prediction_losses
from ssi.evaluation.peers import peers
from ssi.evaluation.selection import choose_imputer
from ssi.prediction.linear.model import fit_linear
from tasks.common.cluster import run_all
from tasks.common.step import step
from tasks.config import Config
from tasks.modelling import metrics
from tasks.modelling.comparison import MethodResult
from tasks.modelling.evaluation import imputation_score, reported_trial, score_of_losses
from tasks.modelling.findings import PredictionScore
from tasks.modelling.records import Records

_OURS: dict[str, dict[str, Any]] = {
    "adaptive": {"method": "adaptive", "tau": None},
    "ssi1": {"method": "ssi", "tau": "interchangeable", "sweeps": 0},
    "ssi2": {"method": "ssi", "tau": "cv", "sweeps": 0},
    "ssi_holdout": {"method": "ssi", "tau": "holdout", "sweeps": 0},
    "sssi": {"method": "ssi", "tau": "interchangeable", "sweeps": 10},
}
_PEERS = {"mean": "mean", "knn": "knn_20", "chained": "chained", "missforest": "missforest"}
METHODS = (*_OURS, *_PEERS)

# missForest would take hours on more.
MAX_ROWS = 20_000

logger = logging.getLogger("ssi.steps")


@step("compare methods")
def compare_methods(config: Config, records: Records) -> list[MethodResult]:
    """Return each method's result, the best first."""
    if len(records) > MAX_ROWS:
        logger.info("Comparing on a sample of %s records", f"{MAX_ROWS:,}")
        ranks = np.random.default_rng(config.seed).permutation(len(records))
        records = records.take(ranks < MAX_ROWS)
    results = {}
    logger.info("Comparing %s", ", ".join(METHODS))
    for method, result in run_all(
        partial(_try_method, config, records), METHODS, config.dask.scheduler
    ):
        results[method] = result
        logger.info("%s is done (%d of %d)", method, len(results), len(METHODS))
    return sorted(map(results.__getitem__, METHODS), key=_rank)


def _try_method(config: Config, records: Records, method: str) -> MethodResult:
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        trial = reported_trial(config, records)
        start = time.perf_counter()
        imputer, tau = _imputer(config, records.training(), method)
        score = imputation_score(trial.score(imputer, config.imputation.use_response))
        seconds = time.perf_counter() - start
        new_rows = score
        if config.imputation.use_response:
            new_rows = imputation_score(trial.score(imputer, with_response=False))
        prediction = _prediction(config, records, imputer)
    figures = metrics.headline(score, new_rows, prediction)
    return MethodResult(method, tau, figures, seconds, details=metrics.in_detail(score, prediction))


def _imputer(config: Config, training: Records, method: str) -> tuple[BaseImputer, float | None]:
    if method in _PEERS:
        return peers(config.seed)[_PEERS[method]], None
    settings = config.imputation.model_dump() | _OURS[method]
    choice = choose_imputer(
        training.covariates, training.target, random_state=config.seed, **settings
    )
    return choice.imputer, choice.tau


def _prediction(config: Config, records: Records, imputer: BaseImputer) -> PredictionScore:
    """Score one linear model after `imputer`. It gets no response, as all predict best so."""
    training, testing = records.training(), records.testing()
    if not len(testing):
        return PredictionScore()
    target = training.target
    levels = list(target.cat.categories) if isinstance(target.dtype, pd.CategoricalDtype) else []
    response = (target.cat.codes.where(target.notna()) if levels else target).to_numpy(float)
    applicability, filler = (
        training.with_stand_ins(),
        with_applicability(records.applicability, imputer),
    )

    def inputs(part: Records, filled: pd.DataFrame) -> pd.DataFrame:
        return applicability.inputs(part.with_derived(filled))[config.predictors]

    weights = training.sample_weight
    filled = inputs(training, filler.fit_transform(training.covariates))
    model = fit_linear(
        filled, None, response, len(levels), None if weights is None else weights.to_numpy()
    )
    scores = model.predict(inputs(testing, filler.transform(testing.covariates)))
    predicted = pd.DataFrame(scores, columns=levels) if levels else scores[:, 0]
    return score_of_losses(prediction_losses(testing.target, predicted), testing)


def _rank(result: MethodResult) -> tuple[float, ...]:
    figures = map(
        result.metrics.get, ("imputation_error", "imputation_share_wrong", "prediction_error")
    )
    return tuple(np.inf if figure is None else figure for figure in figures)
