"""Fit the predictors, score them on the held-out rows, and refit the best on all rows."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from sklearn.base import clone

from ssi import AdaptiveSSIImputer, pooled_logit, pooled_ols
from ssi.base import BaseImputer
from ssi.evaluation.peers import MeanPeer
from ssi.prediction.forms import FORMS, LINEAR
from ssi.serving import Model
from tasks.common.step import step
from tasks.config import Config
from tasks.config.prediction import SCORECARD
from tasks.modelling.bounds import WithinBounds
from tasks.modelling.evaluation import finite, fit_model, fit_on_part, prediction_score
from tasks.modelling.findings import Coefficient, PredictionFindings
from tasks.modelling.records import Records

_MOST_LOGIT_ROWS = 100_000
# A wide regression is pooled over fewer tables, which its intervals allow for.
_FEWEST_TABLES, _MOST_TABLES, _POOLED_TERMS = 8, 20, 2_000

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class Regressed:
    model: Model  # fitted on all rows
    evaluation_model: Model  # the same, without the held-out rows
    findings: PredictionFindings
    yardsticks: dict[str, Model]  # each kind of predictor, without the held-out rows


@step("regress")
def regress(config: Config, records: Records, imputer: BaseImputer) -> Regressed:
    training, testing = ~records.held_out, records.testing()
    if isinstance(imputer, AdaptiveSSIImputer):
        # Only the paper's method keeps the response here: a model does better without it.
        # Trees would take most of the day's time, for a model that seldom wins.
        trees = config.prediction.model == LINEAR
        imputer = clone(imputer).set_params(use_response=False, trees=trees)
    imputers = {name: imputer if form.takes_imputer else None for name, form in FORMS.items()}
    fitted = {}
    if config.has_scorecard:
        imputers = {SCORECARD: None} | imputers
    for name in imputers:
        logger.info("Fitting and scoring the %s predictor", name)
        fitted[name] = fit_on_part(config, records, training, imputers[name], name)
    cv_errors = {name: float(model.predictor.cv_error_) for name, model in fitted.items()}
    logger.info("Fitting and scoring the mean predictor")
    fitted["mean"] = fit_on_part(config, records, training, MeanPeer())

    published: str = SCORECARD if config.has_scorecard else config.prediction.model
    if published == "auto":
        published = min(cv_errors, key=cv_errors.__getitem__)
    logger.info("Fitting the %s predictor on all records", published)
    findings = PredictionFindings(
        published=published,
        cv_errors={name: error for name, error in cv_errors.items() if finite(error) is not None},
        scores={name: prediction_score(model, testing) for name, model in fitted.items()},
        coefficients=() if config.regression else _coefficients(config, records, fitted[LINEAR]),
    )
    if config.regression:
        from tasks.modelling.formula import with_formula  # It loads formulaic.

        logger.info("Estimating %s", config.regression.formula)
        findings = with_formula(config, records, findings)
    model = fit_model(config, records, imputers[published], published)
    return Regressed(model, fitted[published], findings, fitted)


def _coefficients(config: Config, records: Records, linear: Model) -> tuple[Coefficient, ...]:
    """The pooled coefficients, beside the biased ones from the single imputed table."""
    if config.response.is_category and records.positive is None:
        return ()
    predictor = linear.predictor
    single = pd.concat([pd.Series({"intercept": predictor.intercept_}), predictor.coef_])
    if records.positive is not None and records.positive != predictor.classes_[1]:
        single = -single
    try:
        pooled = _pooled(config, records, len(single))
    except ValueError as refusal:
        logger.info("The coefficients have no intervals: %s", refusal)
        return tuple(
            Coefficient(str(term), single_table=finite(value)) for term, value in single.items()
        )
    return tuple(
        Coefficient(
            term=str(term),
            estimate=finite(row.estimate),
            std_error=finite(row.std_error),
            low=finite(row.low),
            high=finite(row.high),
            single_table=finite(single.get(term)),
        )
        for term, row in pooled.iterrows()
    )


def _pooled(config: Config, records: Records, n_terms: int) -> pd.DataFrame:
    # An estimate that knew the response would bias the slopes.
    within = WithinBounds.fit(config, records, with_response=False)
    X = replace(records, covariates=within.impute(records, records.covariates)).model_inputs()
    if records.positive is not None and len(X) > _MOST_LOGIT_ROWS:
        X = X.sample(_MOST_LOGIT_ROWS, random_state=config.seed)
    y, weights = records.target.loc[X.index], records.sample_weight
    given: dict[str, Any] = {"random_state": config.seed, "auxiliary": records.auxiliary}
    given["m"] = min(max(_POOLED_TERMS // n_terms, _FEWEST_TABLES), _MOST_TABLES)
    given["sample_weight"] = None if weights is None else weights.loc[X.index]
    if records.positive is None:
        return pooled_ols(X, y, **given)
    return pooled_logit(X, y, positive=records.positive, **given)
