"""What must hold for SSIImputer on any table, and at the edges of its parameters."""

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from ssi import SSIImputer
from ssi.graph import solver
from ssi.graph.kernels import rate_per_tau
from tests.ssi.tables import assert_same, block_table, complete_table, scattered_table

GRID = [0.0, 0.5, 1.0, 2.0]


@pytest.fixture(params=[(make, seed) for make in (block_table, scattered_table) for seed in (1, 2)])
def table(request):
    make, seed = request.param
    return make(120, seed)


@pytest.mark.parametrize("tau", ["interchangeable", "cv", "holdout"])
def test_row_order_column_order_and_units_make_no_difference(table, tau):
    X, y = table
    imputer, other = SSIImputer(tau, GRID), SSIImputer(tau, GRID)
    filled = imputer.fit_transform(X, y)
    shuffled = X.sample(frac=1, random_state=0).iloc[:, ::-1].assign(b=X["b"] * 1e6 + 3e7)
    refilled = other.fit_transform(shuffled, 40 * y[shuffled.index] + 7).loc[X.index, X.columns]
    assert_same(refilled.assign(b=(refilled["b"] - 3e7) / 1e6), filled)
    np.testing.assert_allclose(other.tau_curve_, imputer.tau_curve_, rtol=1e-6)


def test_tau_zero_gives_the_mean_and_the_first_of_the_commonest_levels():
    X = pd.DataFrame({"x": [1.0, 2, 6, 7, None], "c": ["v", "u", "v", "u", None], "z": range(5)})
    assert SSIImputer(tau=0).fit_transform(X).iloc[4].tolist() == [pytest.approx(4), "u", 4]


def test_smallest_tau_wins_a_tie():
    X = pd.DataFrame({"x": [1.0, 3.0, None, 8.0]})
    imputer = SSIImputer(tau_grid=[2, 0.5, 1]).fit(X)
    assert (imputer.tau_, imputer.tau_at_edge_) == (0.5, False)


def test_tau_at_the_top_of_the_grid_is_reported():
    X, y = block_table(200)
    assert SSIImputer("holdout", [0, 0.01]).fit(X, y).tau_at_edge_
    wide = SSIImputer("holdout", [0, 1, 500]).fit(X, y)
    assert (wide.tau_, wide.tau_at_edge_) == (1, False)


def test_given_tau_has_no_curve():
    imputer = SSIImputer(tau=1).fit(*block_table(50))
    assert (imputer.tau_, len(imputer.tau_curve_), imputer.tau_at_edge_) == (1.0, 0, False)


def test_constant_column_adds_no_distance():
    X, y = block_table(100)
    imputer = SSIImputer(tau=1).fit(X.assign(k=0.1), y)
    pd.testing.assert_frame_equal(
        imputer.transform(X.assign(k=0.1))[X.columns], imputer.transform(X.assign(k=9))[X.columns]
    )


def test_lone_fullest_row_does_not_count_towards_d0():
    observed = np.array([[1, 1, 1, 1], [1, 1, 0, 0], [0, 1, 1, 1], [1, 1, 0, 0]], dtype=bool)
    assert rate_per_tau(observed) == pytest.approx(4 ** (1 / 9))


@pytest.mark.filterwarnings("ignore::ssi.data.wild.WildCellWarning")
@pytest.mark.parametrize("group", [2, 250])
@pytest.mark.parametrize(("distance", "lost"), [(1.0, False), (1.5, False), (1e3, True)])
def test_isolated_receivers_take_their_nearest_donor(group, distance, lost):
    """Their weights to the donors are below 1e-16 of those to each other, or round to 0."""
    position = np.r_[np.linspace(-1, -0.9, 300), 0, np.full(group, distance)]
    X = pd.DataFrame({"at": position, "x": np.r_[np.arange(300.0), 77, np.full(group, np.nan)]})
    imputer = SSIImputer(tau=20 * position.var() * (1e5 if lost else 3))
    filled = imputer.fit_transform(X)
    np.testing.assert_allclose(filled["x"][-group:], 77, atol=1e-4)
    assert imputer.diagnostics_.underflow_rows == (group if lost else 0)


@pytest.mark.parametrize("tau", [50, 1e4, 1e300])
def test_huge_tau_stays_finite_and_copies_near_donors(tau):
    at = np.arange(400.0)
    X = pd.DataFrame({"at": at, "x": np.where(at % 3 == 0, at, np.nan)})
    np.testing.assert_allclose(SSIImputer(tau=tau).fit_transform(X)["x"], at, atol=12)


def test_solver_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(solver, "_MAX_ITERATIONS", 1)
    monkeypatch.setattr(solver, "_MAX_DIRECT_ROWS", 10)
    X, y = block_table(500)
    imputer = SSIImputer(tau=1)
    with pytest.warns(ConvergenceWarning, match="smaller τ"):
        filled = imputer.fit_transform(X, y)
    assert imputer.diagnostics_.unconverged_rows > 10
    assert np.corrcoef(filled["f"], complete_table(500)[0]["f"])[0, 1] > 0.6


def test_threads_do_not_change_the_result():
    X, y = block_table(1_100)
    one, two = (SSIImputer(tau=1, n_jobs=n_jobs).fit_transform(X, y) for n_jobs in (1, 2))
    assert_same(one, two, sd=1e-12)


@pytest.mark.parametrize("sweeps", [0, 2])
def test_explanation_gives_the_imputed_values_of_fitted_rows(sweeps):
    X, y = block_table(80)
    imputer = SSIImputer(tau=1, sweeps=sweeps)
    filled = imputer.fit_transform(X, y)
    for cell in imputer.explain(X, y).itertuples():
        assert cell.value == pytest.approx(filled.at[cell.row, cell.column])


def test_explanation_weighs_donors_by_their_distance():
    X = pd.DataFrame({"at": [0.0, 1, 3, 0], "x": [10, 20, 40, None]})
    imputer = SSIImputer(tau=1).fit(X)
    cell = imputer.explain(X, n_donors=2).iloc[0]
    weights = np.exp(-imputer.diagnostics_.rate * np.array([0, 1, 9]) / X["at"].var(ddof=0))
    weights /= weights.sum()
    assert cell["donors"] == [0, 1]
    assert cell["weights"] == pytest.approx(weights[:2])
    assert cell["spread"] ** 2 == pytest.approx(weights @ (X["x"][:3] - cell["value"]) ** 2)


@pytest.mark.parametrize(
    "parameters",
    [
        {"tau": -1},
        {"tau": np.nan},
        {"tau": "best"},
        {"tau": np.array([1, 2])},
        {"tau_grid": []},
        {"tau_grid": [-1, 1]},
        {"kernel": "box"},
        {"solver": "fast"},
        {"sweeps": -1},
        {"n_jobs": 0},
    ],
)
def test_bad_parameter_is_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        SSIImputer(**parameters).fit(*block_table(20))


def test_cv_without_a_response_is_refused():
    with pytest.raises(ValueError, match="needs a response"):
        SSIImputer(tau="cv").fit(block_table(20)[0])
