import numpy as np
import pandas as pd

from expectations.validator import Validator
from ssi import AdaptiveSSIImputer
from tasks.modelling.validation import check_imputed, require
from tasks.records.census import Census


def test_total_that_a_rule_sets_beyond_the_observed_range_passes(clinic):
    lab = clinic.delivered("lab", 1).assign(both=lambda rows: (rows.sugar + rows.iron).round(3))
    clinic.deliver("lab", 1, lab.assign(both=lab.both.mask(lab.both > lab.both.quantile(0.9))))
    clinic.configure("sources.lab.columns.both", "number")
    records, imputer, validator = clinic.records(1), AdaptiveSSIImputer(), Validator()
    filled = imputer.fit_transform(records.covariates)
    np.testing.assert_allclose(filled.both, lab.both, atol=0.002)
    require(validator.record([check_imputed(records, filled, imputer, Census([records]).extents)]))
    claims = {check.claim for check in validator.checks}
    assert "sugar has no gaps" in claims
    assert any(claim.startswith("mood") and "range" in claim for claim in claims)


def test_order_seen_only_among_infants_does_not_drive_adults_out_of_range():
    months = np.random.default_rng(0).integers(0, 600, 2000)
    months[:400] %= 25
    ages = pd.DataFrame({"years": months // 12, "months": np.where(months <= 24, months, np.nan)})
    assert AdaptiveSSIImputer().fit_transform(ages).months.max() <= 24
