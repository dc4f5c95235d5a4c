import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from benchmarks.coverage import Scenario
from benchmarks.logit_coverage import SCENARIOS, measure
from ssi import DataWarning, pooled_logit, pooled_ols
from tests.ssi.tables import block_table, complete_table

pytestmark = pytest.mark.filterwarnings("error")


def classes(y):
    noise = np.random.default_rng(5).logistic(size=len(y))
    return pd.Series(np.where(stats.zscore(y) + noise > 0.5, "yes", "no"))


def test_complete_table_gives_maximum_likelihood():
    X, y = complete_table(300)
    design = np.column_stack([np.ones(300), pd.get_dummies(X, drop_first=True, dtype=float)])
    plain = LogisticRegression(C=np.inf, fit_intercept=False, solver="newton-cholesky", tol=1e-12)
    estimate = plain.fit(design, classes(y)).coef_[0]
    chance = expit(design @ estimate)
    error = np.sqrt(np.diag(np.linalg.inv(design.T * chance * (1 - chance) @ design)))
    expected = [estimate, error, *stats.norm.interval(0.95, estimate, error)]
    pooled = pooled_logit(X, classes(y))
    assert pooled.index.equals(pooled_ols(X, y).index)
    np.testing.assert_allclose(pooled.T, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_intervals_cover_when_gaps_follow_the_response():
    scenario = Scenario({"111": 200, "110": 200, "100": 400}, (1, 2, 2), dependent=True)
    measured = measure(scenario, intercept=-1, runs=30)
    assert 0.9 <= measured["coverage"] <= 0.99
    assert measured["mean over truth"] == pytest.approx(1, abs=0.15)


def test_positive_class_sets_the_sign_whatever_the_type():
    X, y = complete_table(200)
    words = classes(y)
    expected = pooled_logit(X, words)["estimate"]
    for same in (words == "yes", (words == "yes").astype(int).tolist(), words.astype("category")):
        np.testing.assert_allclose(pooled_logit(X, same)["estimate"], expected)
    np.testing.assert_allclose(pooled_logit(X, words, positive="no")["estimate"], -expected)


def test_constant_and_collinear_terms_are_blank_and_change_nothing():
    X, y = block_table(400)
    idle = {"twin": 3 * X["a"] + 1, "sum": X["c"] - X["d"], "same": 7.0, "one level": "x"}
    pooled = pooled_logit(X.assign(**idle), classes(y), m=3, random_state=0)
    assert pooled.loc[["twin", "sum", "same"]].isna().all(axis=None)
    pd.testing.assert_frame_equal(pooled.dropna(), pooled_logit(X, classes(y), 3, random_state=0))


def test_level_without_an_event_is_named_and_gets_firths_estimate():
    X = pd.DataFrame({"region": ["north"] * 100 + ["south"] * 12})
    y = [1] * 30 + [0] * 82
    with pytest.warns(DataWarning, match="region=south.* separate the classes"):
        pooled = pooled_logit(X, y)
    # In a table of two by two, the penalty adds a half to each count.
    expected = np.log(0.5 / 12.5) - np.log(30.5 / 70.5)
    assert pooled.at["region=south", "estimate"] == pytest.approx(expected, abs=1e-3)


def test_column_that_gives_the_response_away_is_named():
    X, _ = block_table(300)
    with pytest.warns(DataWarning, match="'leak'.* separate"):
        pooled = pooled_logit(X.assign(leak=np.arange(300.0)), np.arange(300) > 99, m=3)
    assert np.isfinite(pooled).all(axis=None)


def test_unusable_response_is_refused():
    X, y = complete_table(100)
    for response, message in [(y, "y has 100"), (y * 0, "y has 1"), (y * np.nan, "y has 0")]:
        with pytest.raises(ValueError, match=message):
            pooled_logit(X, response)
    with pytest.raises(ValueError, match="`positive` is 'maybe'"):
        pooled_logit(X, classes(y), positive="maybe")


@pytest.mark.slow
def test_intervals_cover_when_few_rows_are_complete():
    assert measure(SCENARIOS["dependent"], intercept=-2.0, runs=20)["coverage"] > 0.91
