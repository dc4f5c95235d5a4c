"""The steps that fit a day's imputer and predictor."""

import pandas as pd

from ssi.numerics.sharing import shared_fits
from tasks.assess import assess
from tasks.config import Config
from tasks.impute import impute
from tasks.modelling.bounds import WithinBounds
from tasks.modelling.findings import Findings
from tasks.modelling.fit import Fit, published_table
from tasks.records.samples import Samples
from tasks.regress import regress
from tasks.select_tau import select_tau, selection_of


@shared_fits()
def fit_models(config: Config, samples: Samples) -> tuple[Fit, pd.DataFrame]:
    """Return the fit, and the records that it learned from, filled and scored."""
    records = samples.fitted
    choice = select_tau(config, records)
    imputed = impute(config, records, choice.imputer)
    regressed = regress(config, records, choice.imputer)
    coverage = samples.table.census.coverage(records)
    fit = Fit(
        findings=Findings(coverage, selection_of(choice), imputed.findings, regressed.findings),
        imputer=imputed.imputer,
        model=regressed.model,
        evaluation_model=regressed.evaluation_model,
    )
    within = WithinBounds.fit(config, records, with_response=config.imputation.use_response)
    table = published_table(records, within.impute(records, imputed.covariates), regressed.model)
    return assess(config, records, fit, table, regressed.yardsticks), table
