"""The steps that fit a day's imputer and predictor."""

from tasks.assess import assess
from tasks.config import Config
from tasks.impute import impute
from tasks.modelling.findings import Findings
from tasks.modelling.fit import Fit, published_table
from tasks.records.samples import Samples
from tasks.regress import regress
from tasks.select_tau import select_tau, selection_of


def fit_models(config: Config, samples: Samples) -> Fit:
    records = samples.fitted
    choice = select_tau(config, records)
    imputed = impute(config, records, choice.imputer)
    regressed = regress(config, records, choice.imputer)
    coverage = samples.table.census.coverage(records)
    fit = Fit(
        table=published_table(records, imputed.covariates, regressed.model),
        findings=Findings(coverage, selection_of(choice), imputed.findings, regressed.findings),
        imputer=imputed.imputer,
        model=regressed.model,
        evaluation_model=regressed.evaluation_model,
    )
    return assess(config, records, fit, regressed.yardstick_model)
