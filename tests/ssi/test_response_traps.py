"""Two ways to misuse the response, each of which gets a warning."""

import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from ssi import AdaptiveSSIImputer, DataWarning, SSIImputer, SSIRegressor, long_table
from tests.ssi.tables import block_table

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("brief_training")]

X, y = block_table(120, 0)
X = X.select_dtypes("number")


def test_draws_without_the_response_of_the_fit_are_warned_of():
    imputer = AdaptiveSSIImputer().fit(X, y)
    with pytest.warns(DataWarning, match="fitted with y"):
        imputer.sample(X, m=1)
    with pytest.warns(DataWarning, match="fitted with y"):
        long_table(imputer, X, m=1)
    long_table(imputer, X, y, m=1)
    AdaptiveSSIImputer(use_response=False).fit(X, y).sample(X, m=1)


@pytest.mark.parametrize(
    "step",
    [
        AdaptiveSSIImputer(),
        SSIImputer(tau=1),
        make_column_transformer((SSIImputer(tau=1), list(X))),
    ],
)
def test_imputer_that_leaks_the_response_to_a_later_step_warns(step):
    with pytest.warns(DataWarning, match="set use_response=False"):
        make_pipeline(step, Ridge()).fit(X, y)


def test_pipeline_without_a_leak_is_silent():
    make_pipeline(SSIImputer(tau=1, use_response=False), Ridge()).fit(X, y)
    make_pipeline(SSIImputer(tau=1), Ridge()).fit(X.dropna(), y[X.notna().all(axis=1)])
    make_pipeline(SSIImputer(tau=1)).fit_transform(X, y)
    make_pipeline(SSIRegressor(SSIImputer(tau=1))).fit(X, y)
