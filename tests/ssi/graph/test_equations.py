"""SSIImputer against a worked example and the literal equations."""

import numpy as np
import pandas as pd
import pytest

from ssi import DataWarning, SSIImputer
from ssi.graph import weights
from tests.ssi.graph.literal import Literal
from tests.ssi.tables import assert_same, block_table, scattered_table

either_table = pytest.mark.parametrize("make", [block_table, scattered_table])


@pytest.mark.parametrize(
    ("tau", "y3", "rate", "b", "c", "q"),
    [
        (0.5, 3.5, 0.610142, [20.278380, 26.997788], ["u", "v"], 4.931831),
        (1.0, 3.5, 1.220285, [20.011906, 23.583103], ["u", "v"], 5.881524),
        (0.5, None, 0.610142, [21.157976, 28.658481], ["v", "v"], 5.008966),
    ],
)
def test_worked_example(tau, y3, rate, b, c, q):
    X = pd.DataFrame(
        {
            "a": [1, 2, 3, 4, 5, 6],
            "b": [10, None, 30, None, 20, 50],
            "c": ["u", "u", None, "v", "v", None],
        }
    )
    imputer = SSIImputer(tau_grid=[tau])
    filled = imputer.fit_transform(X, [1.0, 1.5, 2.0, y3, 3.0, 5.0])
    assert filled["b"][[1, 3]].tolist() == pytest.approx(b, abs=1e-6)
    assert filled["c"][[2, 5]].tolist() == c
    assert imputer.tau_curve_[tau] == pytest.approx(q, abs=1e-6)
    assert imputer.diagnostics_.rate == pytest.approx(rate, abs=1e-6)


@either_table
@pytest.mark.parametrize("n", [30, 550])
@pytest.mark.parametrize("tau", [0.3, 2.0])
@pytest.mark.parametrize("kernel", ["gaussian", "laplacian", "cauchy"])
def test_imputation_solves_the_equations(make, n, tau, kernel):
    X, y = make(n)
    filled = SSIImputer(tau=tau, kernel=kernel).fit_transform(X, y)
    assert_same(filled, Literal(X, y, kernel).impute(tau))


def test_tiles_that_are_recomputed_on_threads_solve_the_equations(monkeypatch):
    monkeypatch.setattr(weights, "_KEPT_BYTES", 0)
    X, y = block_table(1_200)
    imputer = SSIImputer(tau=1.0, n_jobs=2)
    assert_same(imputer.fit_transform(X, y), Literal(X, y).impute(1.0))
    assert 0 < imputer.diagnostics_.iterations < 25


def test_response_is_left_out_when_absent_or_refused():
    X, y = block_table(200)
    expected = Literal(X).impute(1.0)
    assert_same(SSIImputer(tau=1.0).fit_transform(X), expected)
    assert_same(SSIImputer(tau=1.0).fit_transform(X, y * np.nan), expected)
    assert_same(SSIImputer(tau=1.0, use_response=False).fit_transform(X, y), expected)


def test_categorical_response_counts_one_when_it_differs():
    X, y = block_table(200)
    classes = pd.cut(y, [-9, -0.5, 0.5, 9], labels=["x", "y", "z"])
    assert_same(SSIImputer(tau=1.0).fit_transform(X, classes), Literal(X, classes).impute(1.0))


@either_table
@pytest.mark.parametrize("sweeps", [1, 3])
def test_sweeps_follow_the_sequential_procedure(make, sweeps):
    X, y = make(250)
    filled = SSIImputer(tau=0.7, sweeps=sweeps).fit_transform(X, y)
    assert_same(filled, Literal(X, y).sweep(0.7, sweeps))


def test_criteria_are_those_of_the_swept_table_up_to_the_tau_that_hidden_blocks_allow():
    X, y = scattered_table(120)
    literal, grid = Literal(X, y), [0.1, 0.3, 0.6, 2.0, 8.0]
    ceiling = SSIImputer("holdout", grid, sweeps=1).fit(X, y).tau_
    assert 0.1 < ceiling < 8
    for selector, criterion in [
        ("interchangeable", literal.swept_q),
        ("cv", lambda tau: literal.leave_one_out(tau, sweeps=1)),
    ]:
        imputer = SSIImputer(selector, grid, sweeps=1).fit(X, y)
        expected = {tau: criterion(tau) for tau in grid if tau <= ceiling}
        assert imputer.tau_curve_.to_dict() == pytest.approx(expected, rel=1e-6)
        assert not imputer.tau_at_edge_


def test_sweeps_that_do_harm_are_dropped_with_a_warning_unless_tau_is_given():
    rng, grid = np.random.default_rng(1), [0.5, 1, 2]
    y = pd.Series(rng.normal(size=300))
    X = pd.DataFrame(y.to_numpy()[:, None] + rng.normal(size=(300, 8)))
    for column in range(1, 8):
        X.loc[rng.random(300) < 0.8, column] = np.nan
    with pytest.warns(DataWarning, match="No sweeps were made"):
        imputer = SSIImputer(tau_grid=grid, sweeps=3).fit(X, y)
    assert imputer.sweeps_ == 0
    assert_same(imputer.transform(X), SSIImputer(tau_grid=grid).fit(X, y).transform(X))
    assert SSIImputer(1.0, sweeps=3).fit(X, y).sweeps_ == 3


@either_table
def test_new_rows_take_the_weighted_mean_of_the_completed_rows(make):
    X, y = make(300)
    rows, _ = scattered_table(80, seed=1)
    assert_same(SSIImputer(tau=1.0).fit(X, y).transform(rows), Literal(X, y).new_rows(rows, 1.0))


@either_table
@pytest.mark.parametrize(("n", "tolerance"), [(150, 1e-7), (610, 1e-5)])
def test_interchangeable_curve_is_q(make, n, tolerance):
    X, y = make(n)
    imputer = SSIImputer().fit(X, y)
    literal, curve = Literal(X, y), imputer.tau_curve_
    assert curve.index.tolist() == pytest.approx(np.linspace(0, 2, 21))
    expected = [literal.q(tau) for tau in curve.index[::4]]
    np.testing.assert_allclose(curve.iloc[::4], expected, rtol=tolerance)
    assert imputer.tau_ == curve.idxmin()


@either_table
@pytest.mark.parametrize("use_response", [True, False])
def test_cv_curve_is_the_error_of_n_refits(make, use_response):
    X, y = make(120)
    literal = Literal(X, y)
    if not use_response:
        literal.distance = Literal(X).distance
    curve = SSIImputer("cv", [0.2, 1.0, 2.0], use_response=use_response).fit(X, y).tau_curve_
    np.testing.assert_allclose(curve, [literal.leave_one_out(t) for t in curve.index], rtol=1e-6)
