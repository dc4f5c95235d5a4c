"""Fit a model on the training rows and score it, alike for the daily flow and for comparisons."""

import dataclasses
import math

import numpy as np
import pandas as pd

from ssi import SSIClassifier, SSIRegressor
from ssi.base import BaseImputer
from ssi.data import outputs
from ssi.evaluation.metrics import ImputationError
from ssi.evaluation.trials import Trial, hidden_block_trial
from ssi.serving import Model
from tasks.config import Config
from tasks.modelling.definitions import definitions_of
from tasks.modelling.findings import ImputationScore, PredictionScore
from tasks.modelling.records import Records
from tasks.modelling.row_rules import rules_of

_PATTERNS_SCORED = 50


def fit_model(
    config: Config, records: Records, imputer: BaseImputer | None, form: str | None = None
) -> Model:
    """Fit the predictor `form`. Without one: the linear after an `imputer`, or else the default."""
    kind = SSIClassifier if config.response.is_category else SSIRegressor
    predictor = kind(imputer, random_state=config.seed, n_jobs=config.imputation.threads, form=form)
    predictor.fit(records.model_inputs(), records.target, records.groups)
    limit = config.prediction.limit
    return Model(
        predictor,
        levels={
            name: tuple(records.covariates[name].cat.categories) if column.is_category else None
            for name, column in config.covariates.items()
        },
        on_log_scale=config.response.transform == "log",
        level=config.prediction.level,
        limit_multiple=limit.multiple if limit else None,
        limit_of=limit.of if limit else outputs.PREDICTION,
        applicability=records.applicability.with_stand_ins(records.covariates),
        rules=rules_of(config, records),
        positive=records.positive,
        adverse=config.prediction.adverse,
        definitions=definitions_of(config),
    )


def reported_trial(config: Config, records: Records) -> Trial:
    """The trial for the report. It hides blocks like the real gaps, but only cells that apply."""
    trial = hidden_block_trial(records.model_inputs(), records.target, "report", config.seed)
    truth = records.covariates.loc[trial.truth.index]
    hidden = trial.hidden & truth.notna()
    has_donor = (truth.notna() & ~hidden).any()
    return dataclasses.replace(trial, truth=truth, hidden=hidden & has_donor)


def imputation_scores(
    config: Config, trial: Trial, imputer: BaseImputer
) -> tuple[ImputationScore, ImputationScore]:
    """Score `imputer` as it fills the day's records, and as it fills new rows."""
    if not config.imputation.use_response:
        return (imputation_score(trial.score(imputer, with_response=False)),) * 2
    fitted_rows, new_rows = trial.scores(imputer)
    return imputation_score(fitted_rows), imputation_score(new_rows)


def imputation_score(error: ImputationError) -> ImputationScore:
    by_column = {
        str(name): figure for name, figure in error.by_column.items() if finite(figure) is not None
    }
    return ImputationScore(
        finite(error.overall), finite(error.std_error), finite(error.share_wrong), by_column
    )


def prediction_score(model: Model, testing: Records) -> PredictionScore:
    if not len(testing):
        return PredictionScore()
    score = score_of_losses(model.losses(testing.covariates, testing.target), testing)
    if model.is_classifier:
        return score
    predicted = model.predict(testing.covariates)
    covered = testing.response.between(predicted[outputs.LOW], predicted[outputs.HIGH])
    return dataclasses.replace(score, interval_coverage=float(covered.mean()))


def score_of_losses(row_losses: np.ndarray, testing: Records) -> PredictionScore:
    losses, patterns = pd.Series(row_losses), testing.pattern_names()
    by_pattern = losses.groupby(patterns).mean()[patterns.value_counts().index[:_PATTERNS_SCORED]]
    baseline = _loss_of_the_average(testing.target)
    return PredictionScore(
        error=finite(losses.mean()),
        std_error=finite(losses.sem()),
        relative=finite(losses.mean() / baseline) if baseline > 0 else None,
        by_pattern={
            str(name): float(error)
            for name, error in by_pattern.items()
            if finite(error) is not None
        },
    )


def finite(figure: float | None) -> float | None:
    return float(figure) if figure is not None and math.isfinite(figure) else None


def _loss_of_the_average(target: pd.Series) -> float:
    """The loss of always predicting the average: the variance, or for a category the entropy."""
    if not isinstance(target.dtype, pd.CategoricalDtype):
        return float(target.var(ddof=0))
    shares = target.value_counts(normalize=True)
    return float(-(shares * np.log(shares)).sum())
