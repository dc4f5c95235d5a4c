import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from ssi_examples import loans

from tests.lender import FIRST_DAY, Lender

pytestmark = pytest.mark.slow

TODAY = (loans.LAST_DAY - FIRST_DAY).days


@pytest.fixture(scope="module")
def lender(tmp_path_factory):
    lender = Lender(tmp_path_factory.mktemp("loans"))
    loans.write(lender.folder)
    return lender


@pytest.fixture(scope="module")
def records(lender):
    return lender.records(TODAY)


def test_records_have_the_documented_shape_and_no_warning(records):
    assert records.covariates.shape == (1800, 16)
    assert (records.warnings, records.positive) == ((), "yes")
    assert records.response.isna().equals(records.decided > pd.Timestamp("2025-07-04"))
    assert "unchecked" not in [link.hindsight for link in records.links]


def test_bureau_gives_the_outcome_away_only_with_hindsight(lender, records):
    def auc(records):
        known = records.response.notna() & records.covariates.score.notna()
        return roc_auc_score(records.response[known] == "no", records.covariates.score[known])

    settings = lender.project.config_path.read_text("utf-8")
    lender.configure(settings.replace("delivery: snapshot", "delivery: snapshot\n    static: true"))
    assert 0.6 < auc(records) < 0.8 < 0.95 < auc(lender.records(TODAY))
