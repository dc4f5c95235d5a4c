"""Check a block of imputed records, and stop a day that fails a check."""

import pandas as pd

from expectations import suites
from expectations.check import Check
from expectations.extents import Extents
from expectations.validator import SuiteOutcome, run_suite
from ssi.applicability.imputer import ApplicableImputer, inner_imputer
from ssi.base import BaseImputer
from tasks.common.errors import DataError
from tasks.modelling.records import Records


def check_imputed(
    records: Records,
    imputed: pd.DataFrame,
    imputer: BaseImputer | ApplicableImputer,
    extents: Extents,
) -> SuiteOutcome:
    """Run the checks on one block of imputed records. `extents` are those of all records."""
    applicability = records.applicability
    # A derived cell follows its expression, and a bound is moved within, after the imputer's work.
    extents = {name: extents[name] for name in extents if name not in records.derivations.names}
    for name, sides in () if records.bounds is None else records.bounds.items():
        imputed = imputed.assign(**{name: imputed[name].mask(sides != 0, records.covariates[name])})
    conditional = list({condition.column for condition in applicability.conditions})
    ruled_out = (applicability.not_applicable(imputed) & records.covariates.isna())[conditional]
    unbounded = inner_imputer(imputer).relations_.unbounded
    return run_suite(
        suites.imputed_suite(records.known_covariates, imputed, extents, ruled_out, unbounded)
    )


def require(checks: list[Check]) -> None:
    """Raise a `DataError` if any fatal check failed."""
    if failures := [check.complaint for check in checks if check.fatal and not check.passed]:
        raise DataError(f"Validation of {checks[0].suite}: " + "\n".join(failures[:10]))
