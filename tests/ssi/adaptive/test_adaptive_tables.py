"""The adaptive imputer on hard tables, judged against the hidden truth."""

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import KNNImputer

from ssi import AdaptiveSSIImputer
from ssi.adaptive import encoding, model
from tests.ssi.tables import assert_same, block_table, complete_table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class TrendAlone(AdaptiveSSIImputer):
    _parts = frozenset()


class TrendAndGraph(AdaptiveSSIImputer):
    _parts = frozenset({"graph"})


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def one_factor(rng, n, p):
    """Columns of variance 1 that share 64% of it."""
    return pd.DataFrame(0.8 * rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, p)))


def hide(truth, columns, rng, share=0.5):
    X = truth.copy()
    X.loc[rng.random(len(X)) < share, columns] = np.nan
    return X


def error(truth, X, filled):
    """The mean squared error over the gaps of `truth`'s columns, in units of their variance."""
    squares = (filled[truth.columns] - truth) ** 2 / truth.var()
    return squares.to_numpy()[X[truth.columns].isna()].mean()


def test_graph_and_curves_each_recover_what_the_trend_cannot(rng):
    u, v = rng.uniform(-2, 2, size=(2, 800))
    truth = pd.DataFrame({"u": u, "v": v, "wave": np.cos(2 * u), "saddle": u * v})
    truth += 0.1 * rng.normal(size=truth.shape)
    truth[["noise", "more noise"]] = rng.normal(size=(800, 2))
    X = hide(truth, ["wave", "saddle"], rng)
    imputers = TrendAlone(), TrendAndGraph(), AdaptiveSSIImputer(), KNNImputer()
    trend, graph, full, knn = (
        error(truth, X, imputer.set_output(transform="pandas").fit_transform(X))
        for imputer in imputers
    )
    assert trend > 0.9
    assert full < graph < knn


def test_linear_table_costs_little_over_the_best_possible(rng):
    truth = one_factor(rng, 1_000, 6)
    X = hide(truth, [4, 5], rng)
    best = truth[[0, 1, 2, 3]].sum(axis=1) * 0.64 / (1 + 3 * 0.64)
    ideal = error(truth, X, X.fillna({4: best, 5: best}))
    assert error(truth, X, AdaptiveSSIImputer().fit_transform(X)) < 1.04 * ideal


def test_pure_noise_is_not_fitted(rng):
    truth = pd.DataFrame(rng.normal(size=(400, 12)))
    X = hide(truth, [0, 1, 2], rng, share=0.8)
    filled = AdaptiveSSIImputer().fit_transform(X)
    assert error(truth, X, filled) < 1.04 * error(truth, X, X.fillna(X.mean()))


def test_skewed_amounts_are_imputed_near_their_true_conditional_mean(rng):
    logs = one_factor(rng, 1_500, 5)
    truth = np.exp(logs)
    X = hide(truth, [4], rng)
    centre = logs[[0, 1, 2, 3]].sum(axis=1) * 0.64 / 2.92
    best = np.exp(centre + (1 - 4 * 0.64**2 / 2.92) / 2)
    filled = AdaptiveSSIImputer().fit_transform(X)
    assert error(truth, X, filled) < 1.1 * error(truth, X, X.fillna({4: best}))


def test_mostly_zero_counts_stay_whole_and_mostly_zero(rng):
    truth = one_factor(rng, 800, 3)
    truth["count"] = rng.poisson(4, size=800) * (truth[0] > 1.2)
    X = hide(truth.astype({"count": "Int64"}), ["count"], rng)
    filled = AdaptiveSSIImputer().fit_transform(X)["count"]
    low, high = X["count"].isna() & (X[0] < 0.7), X["count"].isna() & (X[0] > 1.6)
    assert filled.dtype == "Int64"
    assert (filled[low] == 0).mean() > 0.95
    assert filled[high].mean() == pytest.approx(4, abs=1)


@pytest.mark.slow
def test_category_with_hundreds_of_levels_informs_and_is_imputed(rng):
    town = rng.integers(200, size=2_000)
    truth = pd.DataFrame({"town": pd.Categorical(town), "region": pd.Categorical(town % 10)})
    truth["rent"] = rng.normal(size=200)[town] + 0.3 * rng.normal(size=2_000)
    X = truth.copy()
    X.loc[:399, "rent"] = X.loc[400:599, "town"] = np.nan
    filled = AdaptiveSSIImputer().fit_transform(X)
    assert error(truth[["rent"]], X, filled) < 0.2
    guessed = filled.loc[400:599, "town"].astype(int)
    assert (guessed % 10 == town[400:600] % 10).mean() > 0.9
    assert (guessed == town[400:600]).mean() > 0.1


def test_levels_beyond_the_limit_are_kept_but_never_imputed(rng, monkeypatch):
    monkeypatch.setattr(encoding, "MOST_INDICATORS", 3)
    X = one_factor(rng, 200, 2).assign(kind=rng.choice(list("aaabbbcccde"), size=200))
    X = hide(X, ["kind"], rng)
    imputer = AdaptiveSSIImputer().fit(X)
    drawn = imputer.sample(X, m=1)[0]["kind"]
    assert set(drawn[X["kind"].isna()]) == set("abc")
    assert set(drawn) == set(imputer.explain(X)["probabilities"][0]) == set("abcde")


def test_two_sources_that_no_row_shares_are_filled_from_the_third(rng):
    truth = one_factor(rng, 600, 6)
    X = truth.copy()
    X.loc[:299, [2, 3]] = X.loc[300:, [4, 5]] = np.nan
    # The two shared columns alone leave 0.50 of the variance.
    assert error(truth, X, AdaptiveSSIImputer().fit_transform(X)) < 0.56


@pytest.mark.slow
def test_thousands_of_patterns_and_no_complete_row(rng):
    truth = one_factor(rng, 2_500, 16)
    X = truth.mask(rng.random(truth.shape) < 0.45)
    X.loc[X.notna().all(axis=1), 0] = np.nan
    assert len(X.isna().drop_duplicates()) > 2_000
    # Nine observed columns leave 0.39 of the variance.
    assert error(truth, X, AdaptiveSSIImputer().fit_transform(X)) < 0.42


def test_category_that_depends_on_an_interaction(rng):
    X = pd.DataFrame(rng.normal(size=(600, 3)))
    truth = np.where(X[0] * X[1] > 0, "same", "opposite")
    X = hide(X.assign(signs=truth), ["signs"], rng)
    filled = AdaptiveSSIImputer().fit_transform(X)
    assert (filled["signs"] == truth)[X["signs"].isna()].mean() > 0.88


def test_response_helps_only_when_it_may_and_never_in_new_rows(rng):
    truth = pd.DataFrame(rng.normal(size=(400, 3)))
    X, y = hide(truth, [0], rng), truth[0] + 0.3 * rng.normal(size=400)
    imputer = AdaptiveSSIImputer()
    assert error(truth, X, imputer.fit_transform(X, y)) < 0.15
    assert 0.8 < error(truth, X, imputer.transform(X)) < 1.2
    assert error(truth, X, imputer.fit_transform(X, y > 0)) < 0.6
    blind = AdaptiveSSIImputer(use_response=False)
    assert_same(blind.fit_transform(X, y), blind.fit_transform(X, -y), sd=0)


def test_units_and_threads_make_no_difference(monkeypatch):
    monkeypatch.setattr(model, "_FEWEST_CELLS_FOR_THREADS", 0)
    X, y = block_table(200)
    expected = AdaptiveSSIImputer().fit_transform(X, y)
    scaled = AdaptiveSSIImputer().fit_transform(X.assign(d=1024 * X["d"]), y / 8)
    assert_same(scaled.assign(d=scaled["d"] / 1024), expected)
    for n_jobs in (2, 3, 8):
        assert_same(AdaptiveSSIImputer(n_jobs=n_jobs).fit_transform(X, y), expected)


def test_large_table_is_learned_from_a_sample_that_keeps_a_rare_source(monkeypatch):
    monkeypatch.setattr(model, "_MOST_ROWS", 600)
    truth, y = complete_table(60_000)
    X = truth.copy()
    X.loc[20_000:, "a"] = X.loc[:59_899, "f"] = np.nan
    imputer = AdaptiveSSIImputer(n_jobs=2, trees=False)
    filled = imputer.fit_transform(X, y)
    assert (imputer.solver_, imputer.diagnostics_.nodes) == ("anchors", pytest.approx(600, abs=2))
    assert error(truth[["a", "f"]], X, filled) < 0.55
    explained = imputer.explain(X.iloc[30_000:30_003], y.iloc[30_000:30_003])
    for cell in explained.itertuples():
        assert cell.value == pytest.approx(filled.at[cell.row, cell.column])
        assert X[cell.column].iloc[cell.donors].notna().all()


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_few_rows_are_enough(n):
    X = pd.DataFrame({"a": np.arange(n, dtype=float), "b": [3.0] + [np.nan] * (n - 1)})
    imputer = AdaptiveSSIImputer().fit(X)
    new = pd.DataFrame({"a": [np.nan, 0.0], "b": [3.0, np.nan]})
    for filled in (imputer.transform(new), *imputer.sample(new, m=2)):
        assert filled["b"].eq(3).all()
        assert filled["a"].between(0, n - 1).all()
