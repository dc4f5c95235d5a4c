"""Fit a model on the training rows and score it, alike for the daily flow and for comparisons."""

import dataclasses
import math

import numpy as np
import pandas as pd
from scipy.stats import entropy
from sklearn.base import clone

from ssi import AdaptiveSSIImputer, SSIClassifier, SSIRegressor
from ssi.base import BaseImputer
from ssi.data import outputs
from ssi.evaluation.metrics import ImputationError
from ssi.evaluation.peers import MeanPeer
from ssi.evaluation.trials import Trial, hidden_block_trial
from ssi.serving import Model
from tasks.config import Config
from tasks.config.prediction import SCORECARD
from tasks.modelling.definitions import definitions_of
from tasks.modelling.findings import ImputationScore, PredictionScore
from tasks.modelling.policy import with_policy
from tasks.modelling.records import Records
from tasks.modelling.row_rules import levels_of, rules_of
from tasks.modelling.sampling import Sampling
from tasks.modelling.scorecard import new_scorecard

_PATTERNS_SCORED = 50


def fit_model(
    config: Config, records: Records, imputer: BaseImputer | None, form: str | None = None
) -> Model:
    """Fit the predictor `form`. Without one: the linear after an `imputer`, or else the default."""
    applicability, rules = records.with_stand_ins(), rules_of(config, records)
    if form == SCORECARD:
        applicability = dataclasses.replace(applicability, stand_ins={})  # It has bins for those.
        predictor = new_scorecard(config, records, applicability, rules)
    else:
        kind = SSIClassifier if config.response.is_category else SSIRegressor
        predictor = kind(imputer, config.seed, config.imputation.threads, form)
    X = applicability.inputs(records.derivations.added_to(records.covariates))[config.predictors]
    predictor.fit(X, records.target, records.groups, records.sample_weight)
    levels, definitions = levels_of(config, records), definitions_of(config)
    used = [name for name in config.table_columns if name in levels or name in X]
    model = Model(
        predictor,
        levels=levels,
        on_log_scale=config.response.transform == "log",
        applicability=applicability.among(used),
        rules=rules,
        positive=records.positive,
        definitions={name: definitions[name] for name in used},
        derivations=config.derivations.needed_for(config.predictors),
    )
    return with_policy(model, config)


def fit_on_part(
    config: Config,
    records: Records,
    rows: np.ndarray,
    imputer: BaseImputer | None,
    form: str | None = None,
) -> Model:
    """Fit a predictor that knows only the responses of the flagged `rows`.

    An adaptive imputer in a predictor reads no response. It gets the other records' covariates too,
    so that all of a day's predictors can share one.
    """
    if form == SCORECARD or not (imputer is None or isinstance(imputer, AdaptiveSSIImputer)):
        return fit_model(config, records.take(rows), imputer, form)
    model = fit_model(config, records.labelled_only(rows), imputer, form)
    return dataclasses.replace(model, has_all_records=True)


def fit_like(model: Model, config: Config, records: Records, rows: np.ndarray) -> Model:
    """Fit the same kind of predictor on the responses of other `rows`."""
    imputer, form = (
        model.predictor.imputer,
        SCORECARD if model.is_scorecard else model.predictor.form,
    )
    return fit_on_part(config, records, rows, None if imputer is None else clone(imputer), form)


def reported_trial(config: Config, records: Records) -> Trial:
    """The trial for the report. It hides blocks like the real gaps, but only cells that apply."""
    X = records.model_inputs()[list(records.covariates)]
    trial = hidden_block_trial(X, records.target, "report", config.seed)
    truth = records.covariates.loc[trial.truth.index]
    hidden = trial.hidden & truth.notna()
    has_donor = (truth.notna() & ~hidden).any()
    weights = pd.Series(records.sampling.weights, X.index)[truth.index].to_numpy()
    return dataclasses.replace(trial, truth=truth, hidden=hidden & has_donor, weights=weights)


def imputation_scores(
    config: Config, records: Records, unfitted: BaseImputer, fitted: BaseImputer
) -> tuple[ImputationScore, ...]:
    """Score an imputer on the day's records and on new rows, and then the mean."""
    if isinstance(fitted, AdaptiveSSIImputer):
        learned = fitted.model_.positions
        weights = pd.Series(records.sampling.weights[learned] * fitted.model_.weights, learned)
        trial = reported_trial(config, records.take(np.isin(np.arange(len(records)), learned)))
        trial = dataclasses.replace(trial, weights=weights.sort_index().to_numpy())
        errors = trial.cross_validated(fitted)
    else:
        trial = reported_trial(config, records)
        errors = trial.scores(unfitted)
    return tuple(map(imputation_score, (*errors, trial.score(MeanPeer()))))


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
    return dataclasses.replace(score, interval_coverage=testing.sampling.mean(covered))


@np.errstate(all="ignore")
def score_of_losses(row_losses: np.ndarray, testing: Records) -> PredictionScore:
    sampling, patterns = testing.sampling, testing.pattern_names()
    by_pattern = {
        name: sampling[rows].mean(row_losses[rows])
        for name in patterns.value_counts().index[:_PATTERNS_SCORED]
        for rows in [(patterns == name).to_numpy()]
    }
    error, baseline = sampling.mean(row_losses), _loss_of_the_average(testing.target, sampling)
    influences = pd.Series((row_losses - error) * sampling.weights / sampling.weights.mean())
    return PredictionScore(
        error=finite(error),
        std_error=finite(influences.sem()),
        relative=finite(error / baseline) if baseline > 0 else None,
        by_pattern={
            str(name): float(error)
            for name, error in by_pattern.items()
            if finite(error) is not None
        },
    )


def finite(figure: float | None) -> float | None:
    return float(figure) if figure is not None and math.isfinite(figure) else None


def _loss_of_the_average(target: pd.Series, sampling: Sampling) -> float:
    """The loss of always predicting the average: the variance, or for a category the entropy."""
    if not isinstance(target.dtype, pd.CategoricalDtype):
        return sampling.mean((target - sampling.mean(target)) ** 2)
    return float(entropy(np.bincount(target.cat.codes, sampling.weights)))
