"""Spreads, probabilities, donors, relevance and multiple imputation."""

import numpy as np
import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer, storage

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.slow]

N = 1_500
BLOCK = ["left", "right", "fan", "wave", "count", "sign"]


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    x, idle, shared, *noise = rng.normal(size=(8, N))
    return pd.DataFrame(
        {
            "x": x,
            "idle": idle,
            "left": x + shared + 0.5 * noise[0],
            "right": shared + 0.5 * noise[1],
            "fan": 100 * (x + np.where(x > 0, 1.5, 0.3) * noise[2]),
            "wave": np.cos(2 * x) + 0.1 * noise[3],
            "count": rng.poisson(0.2, size=N).astype(float),
            "sign": pd.Categorical(np.where(x + shared + noise[4] > 0, "plus", "minus")),
        }
    )


@pytest.fixture(scope="module")
def X(truth):
    X = truth.copy()
    X.loc[::2, BLOCK] = np.nan
    return X


@pytest.fixture(scope="module")
def y(truth):
    return truth["left"] + truth["right"] + 3 * np.random.default_rng(1).normal(size=N)


@pytest.fixture(scope="module")
def fit(X, y):
    imputer = AdaptiveSSIImputer()
    return imputer, imputer.fit_transform(X, y)


@pytest.fixture(scope="module")
def imputer(fit):
    return fit[0]


@pytest.fixture(scope="module")
def explained(imputer, X, y):
    return imputer.explain(X, y).set_index(["column", "row"]).sort_index()


@pytest.fixture(scope="module")
def tables(imputer, X, y):
    return imputer.sample(X, y, m=8)


@pytest.fixture(scope="module")
def drawn(tables):
    return pd.concat([table.loc[::2] for table in tables])


def test_explained_value_is_the_imputed_one(explained, fit):
    _, filled = fit
    assert explained.loc["left", "value"].tolist() == filled.loc[::2, "left"].tolist()


@pytest.mark.parametrize("name", ["left", "fan", "wave"])
def test_spread_is_the_size_of_the_real_error(explained, truth, name):
    cells = explained.loc[name]
    z_scores = (cells["value"].astype(float) - truth.loc[::2, name]) / cells["spread"]
    assert 0.8 < np.sqrt((z_scores**2).mean()) < 1.2


def test_spread_follows_the_local_noise(explained, truth):
    spread, x = explained.loc["fan", "spread"], truth.loc[::2, "x"]
    assert spread[x > 0.7].mean() > 2 * spread[x < -0.7].mean()


def test_probabilities_are_calibrated(explained, truth):
    plus = explained.loc["sign", "probabilities"].map(lambda shares: shares["plus"])
    happened = truth.loc[::2, "sign"] == "plus"
    for band in (plus < 0.35, plus > 0.65):
        assert happened[band].mean() == pytest.approx(plus[band].mean(), abs=0.07)


def test_donors_have_the_column_and_are_near_in_what_matters(explained, X):
    cells = explained.loc["wave"]
    donors, weights = np.array(cells["donors"].tolist()), np.array(cells["weights"].tolist())
    assert X["wave"].notna().to_numpy()[donors].all()
    assert (np.diff(weights) <= 0).all()
    assert (weights.sum(axis=1) <= 1 + 1e-9).all()
    apart = (X.iloc[donors[:, 0], :2] - X.iloc[::2, :2].to_numpy()).abs().mean()
    assert apart["x"] < apart["idle"] / 3


def test_relevance_names_what_a_column_leaned_on(imputer):
    relevance = imputer.relevance_
    assert list(relevance.index) == BLOCK
    assert relevance.loc["wave", "x"] > 10 * relevance.loc["wave", "idle"]
    assert relevance.loc["right"].idxmax() == "(response)"
    assert (relevance[BLOCK] == 0).all(axis=None)


def test_complete_table_has_no_rows_of_relevance(truth):
    assert AdaptiveSSIImputer().fit(truth[["x", "idle"]][:30]).relevance_.shape == (0, 2)


def test_draws_differ_and_leave_observed_cells_alone(tables, X):
    assert len(tables) == 8
    for table in tables:
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(table.mask(X.isna()), X)
    assert (tables[0]["left"] != tables[1]["left"])[::2].mean() > 0.95


def test_draws_keep_variances_and_the_correlations_between_gaps(drawn, truth, y):
    def moments(table):
        table = table.assign(sign=table["sign"] == "plus", y=y).astype(float)
        return table.std(), table.corr()

    (spread, correlations), (true_spread, true_correlations) = moments(drawn), moments(truth)
    np.testing.assert_allclose(spread, true_spread, rtol=0.15)
    np.testing.assert_allclose(correlations, true_correlations, atol=0.11)
    assert correlations.at["left", "right"] > 0.5


def test_draws_follow_curves_and_keep_counts_as_counts(drawn, truth):
    assert (drawn["wave"] - np.cos(2 * drawn["x"])).std() < 0.2
    assert set(drawn["count"].round(9)) <= set(truth["count"])
    assert (drawn["count"] == 0).mean() == pytest.approx((truth["count"] == 0).mean(), abs=0.06)


def test_draws_vary_more_when_the_model_had_few_donors(truth):
    X = truth[["x", "left"]].assign(left=truth["left"][:40])
    means = [table["left"].mean() for table in AdaptiveSSIImputer().fit(X).sample(X, m=30)]
    # Noise alone would move the mean by 1.1 / √1500; the fit on 40 donors, by 1.1 / √40.
    assert 0.1 < np.std(means) < 0.3


def test_reloaded_model_draws_the_same_tables(imputer, tables, X, y, tmp_path):
    storage.save(imputer, tmp_path)
    pd.testing.assert_frame_equal(storage.load(tmp_path).sample(X, y, m=1)[0], tables[0])


def test_number_of_tables_must_be_positive(imputer, X):
    with pytest.raises(ValueError, match="m == 0"):
        imputer.sample(X, m=0)
