"""Boosted trees in the blend of a long table."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer, load, save
from ssi.adaptive import model
from ssi.adaptive.learners import trees
from ssi.adaptive.masked_copies import FOLDS

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.slow]

N = trees.FEWEST_ROWS


def chequered(n):
    """`rate` and `tariff` jump between the cells of a grid of branches and ages."""
    rng = np.random.default_rng(0)
    branch, age = rng.integers(30, size=n), rng.uniform(0, 4, size=n)
    cell = rng.integers(12, size=(30, 4))[branch, age.astype(int)]
    return pd.DataFrame(
        {
            "branch": pd.Categorical(branch),
            "age": age,
            "rate": cell + 0.3 * rng.normal(size=n),
            "tariff": pd.Categorical(cell),
            "noise": rng.normal(size=n),
        }
    )


@pytest.fixture(scope="module")
def truth():
    return chequered(N)


@pytest.fixture(scope="module")
def X(truth):
    X = truth.copy()
    X.loc[::3, ["rate", "tariff", "noise"]] = np.nan
    return X


@pytest.fixture(scope="module")
def imputer(X):
    return AdaptiveSSIImputer().fit(X)


@pytest.fixture(scope="module")
def filled(imputer, X):
    return imputer.transform(X)


def error(filled, truth, name):
    return ((filled[name] - truth[name])[::3] ** 2).mean() / truth[name].var()


def test_trees_find_sharp_steps_in_a_number_and_a_category(imputer, filled, X, truth):
    smooth = AdaptiveSSIImputer(trees=False).fit_transform(X)
    assert error(filled, truth, "rate") < min(0.08, error(smooth, truth, "rate") / 2)
    assert (filled["tariff"] == truth["tariff"])[::3].mean() > 0.93
    assert imputer.diagnostics_.trees_share > 0.5


def test_trees_are_judged_on_rows_they_never_saw(imputer, filled, X, truth):
    assert error(filled, truth, "noise") < 1.02 * error(X.fillna({"noise": 0}), truth, "noise")
    spread = imputer.explain(X[:300]).set_index("column").loc["noise", "spread"]
    assert spread.mean() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("name", ["trees", "guided trees"])
def test_fold_trees_average_to_the_estimate_for_new_rows(imputer, name):
    fitted = imputer.model_
    rows, rate = fitted.rows(fitted.values[-50:]), fitted.learners[name].columns[2]
    by_fold = [
        rate.estimate(replace(rows, folds=np.full(50, fold)), np.arange(50))
        for fold in range(FOLDS)
    ]
    np.testing.assert_allclose(np.mean(by_fold, axis=0), rate.estimate(rows, np.arange(50)))
    assert not np.allclose(by_fold[0], by_fold[1])


def test_draws_follow_the_trees(imputer, X, truth):
    assert error(imputer.sample(X, m=1)[0], truth, "rate") < 0.15


def test_saved_trees_give_the_same_values(imputer, filled, X, tmp_path):
    save(imputer, tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).transform(X), filled)


def test_trees_learn_from_rows_beyond_the_sample(X, truth, monkeypatch):
    monkeypatch.setattr(model, "_MOST_ROWS", 400)
    imputer = AdaptiveSSIImputer(n_jobs=2)
    filled = imputer.fit_transform(X[["branch", "age", "rate"]])
    assert imputer.solver_ == "anchors"
    assert error(filled, truth, "rate") < 0.1


def test_short_table_grows_no_trees(X):
    assert AdaptiveSSIImputer().fit(X[:300]).diagnostics_.trees_share == 0
