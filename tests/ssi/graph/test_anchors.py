"""Large tables, with the sizes turned down so that the exact answer is at hand."""

import numpy as np
import pytest

from ssi import SSIImputer
from ssi.data.sampling import choose_nodes
from ssi.evaluation.metrics import imputation_error
from ssi.graph import fitted
from ssi.graph import imputer as imputer_module
from tests.ssi.tables import assert_same, block_table, complete_table, scattered_table

N = 2_400


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(imputer_module, "MAX_EXACT_ROWS", 1_000)
    monkeypatch.setattr(imputer_module, "N_ANCHORS", 800)
    monkeypatch.setattr(imputer_module, "_SEARCH_ANCHORS", 500)
    monkeypatch.setattr(fitted, "_CELLS_A_BLOCK", 1)


@pytest.mark.parametrize(("n", "solver"), [(1_000, "exact"), (1_001, "anchors")])
def test_auto_switches_by_size_and_says_so(n, solver):
    imputer = SSIImputer(tau=0.5).fit(*block_table(n))
    assert imputer.solver_ == solver
    assert (imputer.diagnostics_.deviation is None) == (solver == "exact")


@pytest.mark.parametrize("make", [block_table, scattered_table])
def test_anchors_are_near_exact_and_know_how_near(make):
    X, y = make(N)
    truth, _ = complete_table(N)
    imputer = SSIImputer(tau=1)
    near, exact = imputer.fit_transform(X, y), SSIImputer(1, solver="exact").fit_transform(X, y)
    errors = [imputation_error(truth, filled, X.isna()).overall for filled in (near, exact)]
    assert errors[0] == pytest.approx(errors[1], rel=0.03)
    deviation = imputation_error(exact, near, X.isna()).overall ** 0.5
    assert 0.4 < imputer.diagnostics_.deviation / deviation < 2


def test_sweeps_on_anchors_are_near_the_exact_sweeps():
    X, y = block_table(1_200)
    near = SSIImputer(tau=0.5, sweeps=1).fit_transform(X, y)
    exact, unswept = (SSIImputer(0.5, sweeps=m, solver="exact").fit_transform(X, y) for m in (1, 0))
    to_exact, to_unswept = (imputation_error(t, near, X.isna()).overall for t in (exact, unswept))
    assert to_exact < to_unswept / 2


def test_tau_chosen_on_a_sample_is_nearly_as_good():
    X, y = block_table(N)
    grid = [0, 0.1, 0.5, 2]
    sampled, exact = (SSIImputer(tau_grid=grid, solver=s).fit(X, y) for s in ("anchors", "exact"))
    assert exact.tau_curve_[sampled.tau_] <= 1.01 * exact.tau_curve_.min()
    np.testing.assert_allclose(sampled.tau_curve_, exact.tau_curve_, rtol=0.1)


def test_anchors_ignore_row_order_and_threads():
    X, y = block_table(N)
    shuffled = X.sample(frac=1, random_state=0)
    filled = SSIImputer(tau=1, n_jobs=2).fit_transform(shuffled, y).sort_index()
    assert_same(filled, SSIImputer(tau=1).fit_transform(X, y))


@pytest.mark.parametrize("sweeps", [0, 1])
def test_fit_alone_gives_the_model_that_fit_transform_does(sweeps):
    X, y = block_table(1_200)
    X.loc[7, "c"] = np.nan
    first, second = SSIImputer(1, sweeps=sweeps).fit(X, y), SSIImputer(1, sweeps=sweeps)
    assert second.fit_transform(X, y).notna().all(axis=None)
    assert_same(first.transform(X[:50]), second.transform(X[:50]), sd=0)


def test_explanation_names_donors_by_their_place_in_the_whole_table():
    X, y = block_table(N)
    imputer = SSIImputer(tau=1)
    filled = imputer.fit_transform(X, y)
    for cell in imputer.explain(X[:40], y[:40]).itertuples():
        assert cell.value == pytest.approx(filled.at[cell.row, cell.column])
        assert X[cell.column].iloc[cell.donors].notna().all()


def test_rare_pattern_keeps_its_donors_and_mass_adds_up_to_the_rows():
    points = np.random.default_rng(0).normal(size=(50_000, 3))
    points[12:, 0] = np.nan
    points[20_000:, 1] = np.nan
    nodes = choose_nodes(points, 500)
    assert len(nodes.mass) == 500
    assert set(range(12)) <= set(nodes.positions)
    assert nodes.mass[nodes.positions >= 20_000].sum() == pytest.approx(30_000, rel=0.01)
