import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.coverage import Scenario, measure
from ssi import pooled_logit, pooled_ols
from ssi.data.columns import DataWarning, LimitError
from ssi.pooling import rubin
from tests.ssi.tables import block_table, complete_table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_complete_table_gives_ordinary_least_squares():
    X, y = complete_table(60)
    design = np.column_stack([np.ones(60), pd.get_dummies(X, drop_first=True, dtype=float)])
    estimate, squares, *_ = np.linalg.lstsq(design, y)
    error = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 50)
    expected = [estimate, error, *stats.t.interval(0.95, 50, estimate, error)]
    pooled = pooled_ols(X, y)
    assert list(pooled.index) == ["intercept", *"abcdef", "kind=mid", "kind=top", "flag=yes"]
    assert list(pooled) == ["estimate", "std_error", "low", "high"]
    np.testing.assert_allclose(pooled.T, expected, rtol=1e-8)


def test_rubins_rules_on_a_worked_case():
    # Within 2, between (4/3)·1, so 0.4 is lost: df = 1 / (0.16/2 + 1/(11/13 · 10 · 0.6)).
    pooled = rubin(np.array([[1.0], [2.0], [3.0]]), np.array([[1.0], [2.0], [3.0]]), 10)
    error = np.sqrt(10 / 3)
    np.testing.assert_allclose(
        pooled[0], [2, error, *stats.t.interval(0.95, 3.610503, 2, error)], 1e-6
    )


@pytest.mark.slow
def test_intervals_cover_and_estimates_are_unbiased_when_gaps_follow_the_response():
    scenario = Scenario({"111": 100, "110": 100, "100": 200}, (1, 2, 2), dependent=True)
    assert measure(scenario, "pooled_ols", runs=40)["target met"]


def test_category_with_gaps_keeps_its_effects():
    rng = np.random.default_rng(0)
    code, x = rng.integers(3, size=3_000), rng.normal(size=3_000)
    y = x + np.array([0, 1, -1])[code] + rng.normal(size=3_000)
    X = pd.DataFrame({"x": x, "kind": np.array(list("abc"))[code]})
    X.loc[::2, "kind"] = None
    np.testing.assert_allclose(
        pooled_ols(X, y, random_state=0)["estimate"], [0, 1, 1, -1], atol=0.13
    )


def test_terms_that_cannot_be_estimated_are_blank_and_change_nothing():
    X, y = block_table(300)
    idle = {
        "twin": 3 * X["a"] + 1,
        "sum": X["c"] - X["d"],
        "top": (X["kind"] == "top").where(X["kind"].notna()).astype(float),
        "partial twin": X["c"].where(X["f"].notna()),
        "constant": X["d"] * 0 + 0.1,
        "empty": np.nan,
    }
    pooled = pooled_ols(X.assign(**idle), y, m=3, random_state=0)
    assert pooled.loc[list(idle)].isna().all(axis=None)
    pd.testing.assert_frame_equal(pooled.drop(list(idle)), pooled_ols(X, y, m=3, random_state=0))


def test_nearly_collinear_term_is_kept():
    X, y = block_table(300)
    X["near"] = X["a"] + 0.05 * np.random.default_rng(1).normal(size=300)
    assert pooled_ols(X, y, m=3, random_state=0).notna().all(axis=None)


def test_no_usable_term_leaves_the_mean():
    pooled = pooled_ols(pd.DataFrame({"same": [1.0] * 4}), [1.0, 2.0, 3.0, 6.0])
    assert pooled.at["intercept", "estimate"] == pytest.approx(3)


def test_rows_without_a_response_are_not_regressed():
    X, y = complete_table(200)
    pd.testing.assert_frame_equal(pooled_ols(X, y.mask(y.index >= 80)), pooled_ols(X[:80], y[:80]))


def test_seed_fixes_the_result_and_units_carry_through():
    X, y = block_table(150)
    pooled = pooled_ols(X, y, m=3, random_state=1)
    scaled = pooled_ols(X.assign(a=X["a"] * 1e12), 2 * y, m=3, random_state=1)
    scaled.loc["a"] *= 1e12
    np.testing.assert_allclose(scaled, 2 * pooled, rtol=1e-5)
    assert not pooled.equals(pooled_ols(X, y, m=3, random_state=2))


def test_terms_that_no_row_shares_are_named():
    X, y = complete_table(100)
    X.loc[:49, "a"] = X.loc[50:, "f"] = np.nan
    with pytest.warns(DataWarning, match="No row has both 'a' and 'f'"):
        pooled_ols(X, y, m=2)


def test_unusable_input_is_refused():
    X, y = complete_table(700)
    for response, message in [
        (y > 0, "is a category"),
        (y * np.nan, "no observed value"),
        (y.mask(y.index >= 8), "8 rows have a response"),
    ]:
        with pytest.raises(ValueError, match=message):
            pooled_ols(X, response)
    with pytest.raises(ValueError, match="m == 1"):
        pooled_ols(X, y, m=1)
    with pytest.raises(LimitError, match="limit is 600"):
        pooled_ols(X.assign(name=X.index.astype(str)), y)


@pytest.mark.parametrize("pooled", [pooled_ols, pooled_logit])
def test_weights_give_the_estimates_of_repeated_rows_and_robust_errors(pooled):
    rng = np.random.default_rng(0)
    X, weights = pd.DataFrame({"x": rng.normal(size=300)}), rng.integers(0, 5, 300)
    y = X.x + rng.logistic(size=300)
    y = y if pooled is pooled_ols else 1.0 * (y > 0)
    weighted, rows = pooled(X, y, sample_weight=1000 * weights), X.index.repeat(weights)
    np.testing.assert_allclose(weighted.estimate, pooled(X.loc[rows], y[rows].array).estimate, 1e-4)

    terms, w, y = (
        np.column_stack([np.ones(300), X])[weights > 0],
        weights[weights > 0],
        y[weights > 0],
    )
    fitted = terms @ weighted.estimate
    fitted = fitted if pooled is pooled_ols else 1 / (1 + np.exp(-fitted))
    bread = np.linalg.inv(
        terms.T * w * (1 if pooled is pooled_ols else fitted * (1 - fitted)) @ terms
    )
    scores = terms * (w * (y - fitted)).to_numpy()[:, None]
    variances = np.diag(bread @ scores.T @ scores @ bread) * len(w) / (len(w) - 2)
    np.testing.assert_allclose(weighted.std_error, np.sqrt(variances), rtol=1e-3)


def test_auxiliary_column_informs_the_draws_and_is_no_term():
    rng = np.random.default_rng(0)
    x, noise, blur = rng.normal(size=(3, 2000))
    X, y = (
        pd.DataFrame({"proxy": x + 0.1 * blur, "x": np.where(x + 0.1 * blur > 0, np.nan, x)}),
        x + noise,
    )
    terms = pooled_ols(X, y, random_state=0, auxiliary=["proxy"])
    assert list(terms.index) == ["intercept", "x"]
    np.testing.assert_allclose(terms.estimate, [0, 1], atol=0.06)
    assert abs(pooled_ols(X[["x"]], y, random_state=0).estimate["intercept"]) > 0.3
