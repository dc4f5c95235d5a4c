"""Select τ and the imputation method, without the held-out rows."""

import logging

from ssi.evaluation.selection import Choice, choose_imputer
from tasks.common.step import step
from tasks.config import Config
from tasks.modelling.findings import Selection
from tasks.modelling.records import Records

logger = logging.getLogger("ssi.steps")


@step("select τ")
def select_tau(config: Config, records: Records) -> Choice:
    training = records.training()
    logger.info("Selecting τ and the method on %s records", f"{len(training):,}")
    settings = config.imputation.for_choice()
    return choose_imputer(
        training.covariates, training.target, random_state=config.seed, **settings
    )


def selection_of(choice: Choice) -> Selection:
    curve = {} if choice.tau_curve is None else choice.tau_curve.dropna()
    return Selection(
        method=choice.method,
        tau=choice.tau,
        selector=choice.selector,
        tau_curve=tuple((float(tau), float(criterion)) for tau, criterion in curve.items()),
        tau_at_edge=choice.tau_at_edge,
        trials=choice.trials,
    )
