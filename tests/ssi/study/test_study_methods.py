from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ssi import SSIImputer
from ssi.evaluation import peers
from ssi.study import methods, simulation
from ssi.study.chain import DrawnPeer
from ssi.study.design import Cell, methods_of
from ssi.study.forest import BaggedTrees
from ssi.study.jobs import Job, run_job
from ssi.study.methods import likelihood_slopes
from ssi.study.real_data import MOST_ROWS, RealData, labelled_rows
from ssi.study.samples import draw_sample

SMALL = Cell("main", "MAR", 120, 0.75, 0.9)


@pytest.fixture
def few_rounds(monkeypatch):
    """Fewer sweeps, and fewer rounds of forests."""
    monkeypatch.setattr(methods, "_SWEEPS", 2)
    monkeypatch.setattr(peers, "_MAX_FOREST_ROUNDS", 1)


def scores(method, cell=SMALL, replication=0, data=None):
    return run_job(Job(cell, method, replication, data)).scores


def test_scores_equal_a_calculation_by_hand():
    sample = draw_sample(SMALL, 0)
    X, y, truth = sample.X, sample.y.to_numpy(), sample.truth.to_numpy(float)[:84]
    imputer = SSIImputer(tau="cv")
    filled = imputer.fit_transform(X[:84], y[:84]).to_numpy(float)
    fit = np.linalg.lstsq(np.column_stack([np.ones(84), filled]), y[:84])[0]
    misses = fit[0] + imputer.transform(X[84:]).to_numpy(float) @ fit[1:] - y[84:]
    hidden, squares = sample.hidden.to_numpy()[:84], (filled - truth) ** 2
    in_variances = (squares / truth.var(axis=0))[:, 2:][hidden[:, 2:]].mean()
    assert scores("ssi2") == pytest.approx(
        {
            "IA": in_variances,
            "IA_one_draw": in_variances,
            "IA_classes": squares[:, :2][hidden[:, :2]].mean(),
            "IA_norm": squares.sum() ** 0.5,
            "EA": ((fit[1:] - 1) ** 2).mean(),
            "EA_standardised": ((fit[1:] / y[:84].std() - 1) ** 2).mean(),
            "EA_norm": ((fit[1:] - 1) ** 2).sum() ** 0.5,
            "PA": (misses**2).mean() / y[84:].var(),
            "PA_norm": (misses**2).sum() ** 0.5,
        }
    )


@pytest.mark.slow
def test_every_method_is_its_own_and_beats_the_mean(few_rounds):
    by_method = {method: scores(method, replace(SMALL, r2=0.3)) for method in methods_of("main")}
    # The two sequential variants often stop at the same ceiling on τ.
    distinct = {measures["EA"] for method, measures in by_method.items() if method != "sssi2"}
    assert len(distinct) == len(by_method) - 1
    assert set(by_method.pop("fiml")) == {"EA", "EA_standardised", "EA_norm"}
    assert max(measures["IA"] for measures in by_method.values()) < 0.9
    assert by_method["mi"]["IA_one_draw"] > 1.2 * by_method["mi"]["IA"]


@pytest.mark.parametrize("setting", ["main", "in_graph"])
def test_test_rows_response_reaches_no_prediction(setting, monkeypatch):
    monkeypatch.setattr(methods, "_GRID_POINTS", 3)
    cell = replace(SMALL, setting=setting)
    sample, predictions = draw_sample(cell, 0), []
    scrambled = replace(sample, y=sample.y.mask(sample.y.index >= 84, -sample.y))
    monkeypatch.setattr(simulation, "prediction_scores", lambda it, _: predictions.append(it) or {})
    for version in (sample, scrambled):
        monkeypatch.setattr(simulation, "draw_sample", lambda *_, it=version: it)
        scores("ssi1", cell)
    assert np.array_equal(*predictions)


@pytest.mark.parametrize("setting", ["in_graph", "tau_10"])
def test_other_way_of_fitting_changes_the_scores(setting):
    assert scores("ssi1", replace(SMALL, setting=setting))["IA"] != scores("ssi1")["IA"]


def test_likelihood_slopes_maximise_the_likelihood_of_what_was_observed():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(200, 3)) @ np.triu(np.ones((3, 3)))
    lacking = table[:, 1] + rng.normal(size=200) > 0

    def moments(parameters):
        root = np.zeros((3, 3))
        root[np.tril_indices(3)] = parameters[3:]
        return parameters[:3], root @ root.T

    def loss(parameters):
        mean, covariance = moments(parameters)
        whole = multivariate_normal.logpdf(table[~lacking], mean, covariance)
        partial = multivariate_normal.logpdf(table[lacking, 1:], mean[1:], covariance[1:, 1:])
        return -(whole.sum() + partial.sum()) / 200

    covariance = moments(minimize(loss, [0, 0, 0, 1, 1, 1, 1, 1, 1]).x)[1]
    X = pd.DataFrame({"a": np.where(lacking, np.nan, table[:, 0]), "b": table[:, 1]})
    expected = np.linalg.solve(covariance[:2, :2], covariance[:2, 2])
    assert likelihood_slopes(X, pd.Series(table[:, 2])) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "forest",
    [RandomForestRegressor(max_features="sqrt", min_samples_leaf=5), RandomForestClassifier()],
)
def test_bagged_trees_are_as_near_to_the_forest_as_another_seed_is(forest):
    X = np.random.default_rng(0).normal(size=(2300, 6))
    y = np.digitize(X[:, 0] + X[:, 1] ** 2 + X[:, 2], [0, 2]) * 2.0
    first, second = (
        clone(forest).set_params(n_estimators=30, random_state=seed) for seed in (0, 1)
    )
    theirs, again, ours = (
        model.fit(X[:300], y[:300]).predict(X[300:])
        for model in (first, second, BaggedTrees(second))
    )
    assert np.mean((ours - theirs) ** 2) < 1.5 * np.mean((again - theirs) ** 2)


@pytest.mark.parametrize(
    ("forest", "tree", "settings"),
    [
        (RandomForestRegressor, DecisionTreeRegressor, {"min_samples_leaf": 5}),
        (RandomForestClassifier, DecisionTreeClassifier, {}),
    ],
)
def test_a_bagged_tree_is_scikit_learns_own(forest, tree, settings):
    X = np.random.default_rng(0).normal(size=(600, 6))
    y = np.digitize(X[:, 0] + X[:, 1] ** 2, [0, 2]) * 2.0
    random = np.random.RandomState(0)
    counts = np.bincount(random.randint(300, size=300), minlength=300)
    tree = tree(max_features="sqrt", random_state=random, **settings)
    ours = BaggedTrees(forest(1, max_features="sqrt", random_state=0, **settings))
    expected = tree.fit(X[:300], y[:300], counts).predict(X[300:])
    assert ours.fit(X[:300], y[:300]).predict(X[300:]).tolist() == expected.tolist()


@pytest.mark.slow
def test_sweeps_impute_no_worse_than_plain_ssi():
    cell = Cell("main", "MAR", 300, 0.5, 0.6)
    assert scores("sssi1", cell)["IA"] < 1.05 * scores("ssi1", cell)["IA"]


def test_a_chain_draws_the_spread_and_correlations_of_the_truth():
    truth = pd.DataFrame(np.random.default_rng(0).multivariate_normal([0] * 3, np.eye(3) + 1, 3000))
    X = truth.copy()
    X.iloc[:1500, 1:] = np.nan
    drawn = DrawnPeer(0).fit_transform(X)[:1500]
    assert drawn.cov().to_numpy() == pytest.approx(np.eye(3) + 1, abs=0.25)


@pytest.mark.slow
def test_mean_imputation_error_shrinks_as_n_grows():
    small, large = (
        pd.DataFrame(scores("ssi", Cell("theorems", "MCAR", n, 0.5, 0.6), k) for k in range(4))
        for n in (100, 1600)
    )
    assert list(large) == ["bias_numbers", "bias_classes"]
    assert (large.mean() < 0.6 * small.mean()).all()


def test_real_split_is_scored_in_the_responses_units_or_by_log_loss():
    sample, cell = draw_sample(replace(SMALL, n=300), 0), Cell("project", "observed", 300)
    once, tenfold = (scores("knn", cell, data=RealData(sample.X, k * sample.y)) for k in (1, 10))
    assert tenfold["PA"] == pytest.approx(100 * once["PA"])
    assert 0.05 < once["PA"] / sample.y.var() < 0.3
    classes = pd.Series(np.where(sample.y > 1, "high", "low"), dtype="category")
    assert 0 < scores("ssi2", cell, data=RealData(sample.X, classes))["PA"] < 0.8 * np.log(2)


def test_large_table_is_cut_to_a_sample_of_its_labelled_rows():
    y = pd.Series(np.arange(3.0 * MOST_ROWS)).where(lambda it: it % 2 == 0)
    data = labelled_rows(y.to_frame("x"), y)
    assert data.y.nunique() == MOST_ROWS
    assert data.X["x"].equals(data.y)
