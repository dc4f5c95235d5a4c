"""Fit the imputer, fill the gaps of the fitted records, and measure the error on hidden blocks."""

import dataclasses
import logging
import math
from dataclasses import dataclass

import pandas as pd

from ssi.applicability.imputer import ApplicableImputer, inner_imputer, with_applicability
from ssi.base import BaseImputer
from tasks.common.step import step
from tasks.config import Config
from tasks.modelling.evaluation import imputation_scores
from tasks.modelling.findings import ImputationFindings
from tasks.modelling.records import Records

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class Imputed:
    covariates: pd.DataFrame
    imputer: BaseImputer | ApplicableImputer
    findings: ImputationFindings


@step("impute")
def impute(config: Config, records: Records, unfitted: BaseImputer) -> Imputed:
    logger.info("Imputing %s records", f"{len(records):,}")
    imputer = with_applicability(records.applicability, unfitted)
    covariates = imputer.fit_transform(records.covariates, records.target, records.groups)
    fitted = inner_imputer(imputer)

    scores = imputation_scores(config, records, unfitted, fitted)
    diagnostics = {
        name: float(figure)
        for name, figure in dataclasses.asdict(fitted.diagnostics_).items()
        if isinstance(figure, int | float) and math.isfinite(figure)
    }
    findings = ImputationFindings(fitted.solver_, diagnostics, *scores)
    return Imputed(covariates, imputer, findings)
