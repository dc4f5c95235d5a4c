from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import skew
from sklearn.linear_model import LogisticRegression

from ssi.study.design import PUBLIC, SIMULATIONS, Cell, simulated_cells
from ssi.study.public_sets import PUBLIC_SETS, with_paper_gaps
from ssi.study.samples import draw_sample

ALL = set(range(1, 11))
PAPER_PATTERNS = [
    {1, 2, 3, 10},
    {4, 5, 6, 10},
    {7, 8, 9, 10},
    ALL - {7, 8, 9},
    ALL - {4, 5, 6},
    ALL - {1, 2, 3},
    ALL,
]


@cache
def large(setting="main", mechanism="MCAR", rho=0.5, r2=0.6):
    sample = draw_sample(Cell(setting, mechanism, 40_000, rho, r2), 0)
    values = sample.truth.to_numpy(float)
    return values, sample.y.to_numpy() - values.sum(axis=1), sample.hidden.to_numpy()


def patterns_of(hidden):
    shares = pd.DataFrame(~hidden).value_counts(normalize=True)
    return {frozenset(np.flatnonzero(row) + 1): share for row, share in shares.items()}


def log_odds(gaps, *causes):
    return LogisticRegression(C=1e6).fit(np.column_stack(causes), gaps).coef_[0]


def test_main_setting_has_the_81_cells_of_section_3_1():
    cells = pd.DataFrame(simulated_cells("main"))
    assert len(cells.drop_duplicates()) == 81
    assert {name: sorted(set(cells[name])) for name in ("mechanism", "n", "rho", "r2")} == {
        "mechanism": ["MAR", "MCAR", "MNAR"],
        "n": [500, 1000, 2000],
        "rho": [0.25, 0.5, 0.75],
        "r2": [0.3, 0.6, 0.9],
    }


@pytest.mark.parametrize(
    ("setting", "rho", "r2", "two_apart"),
    [("main", 0.25, 0.9, 0.25), ("exponential", 0.75, 0.3, 0.75), ("ar1", -0.5, 0.6, 0.25)],
)
def test_sample_has_the_stated_covariance_and_r2(setting, rho, r2, two_apart):
    values, errors, _ = large(setting, rho=rho, r2=r2)
    assert values[:, :2].mean(axis=0) == pytest.approx([0.5, 0.5], abs=0.01)
    assert np.cov(values.T)[2, :5] == pytest.approx([0, 0, 1, rho, two_apart], abs=0.04)
    signal = values.sum(axis=1)
    assert signal.var() / (signal + errors).var() == pytest.approx(r2, abs=0.01)
    assert (skew(values[:, 2:]) > 0.5).tolist() == [setting == "exponential"] * 8


@pytest.mark.parametrize("mechanism", ["MCAR", "MAR", "MNAR"])
def test_half_of_the_rows_draw_one_of_seven_patterns(mechanism):
    expected = {frozenset(seen): 1 / 14 + (seen == ALL) / 2 for seen in PAPER_PATTERNS}
    assert patterns_of(large(mechanism=mechanism)[2]) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("setting", ["main", "half_cells"])
@pytest.mark.parametrize(
    ("mechanism", "follows"), [("MCAR", [0, 0]), ("MAR", [1, 0]), ("MNAR", [0, 1])]
)
def test_block_gaps_follow_only_what_the_mechanism_names(setting, mechanism, follows):
    values, errors, hidden = large(setting, mechanism)
    links = np.corrcoef([hidden.sum(axis=1), values[:, -1], errors])[0, 1:]
    assert np.where(follows, links > 0.1, abs(links) < 0.02).all()
    assert set(patterns_of(hidden)) == set(map(frozenset, PAPER_PATTERNS))


@pytest.mark.parametrize("setting", ["half_cells", "no_pattern", "mnar2", "mnar3"])
def test_half_of_the_exposed_cells_are_missing(setting):
    for mechanism in SIMULATIONS[setting].mechanisms:
        hidden = large(setting, mechanism)[2]
        assert hidden[:, -1].any() == (mechanism == "MNAR3")
        assert hidden[:, hidden.any(axis=0)].mean() == pytest.approx(0.5, abs=0.01)


def test_cell_gaps_have_the_log_odds_of_appendix_c():
    values, errors, hidden = large("no_pattern", "MAR")
    assert log_odds(hidden[:, 4], values[:, -1], errors) == pytest.approx([0.5, 0], abs=0.05)
    values, errors, hidden = large("no_pattern", "MNAR")
    assert log_odds(hidden[:, 4], values[:, -1], errors) == pytest.approx([0, 1], abs=0.08)
    _, errors, hidden = large("mnar2", "MNAR2", r2=0.9)
    assert log_odds(hidden[:, 4], errors**2) == pytest.approx([1], abs=0.05)
    values, _, hidden = large("mnar3", "MNAR3")
    current, previous = values[:, 4], values[:, 3]
    causes = current, current**2, current * previous
    assert log_odds(hidden[:, 4], *causes) == pytest.approx([0.5] * 3, abs=0.05)


def test_only_settings_that_differ_in_the_fit_share_samples():
    cell = Cell("main", "MAR", 50, 0.5, 0.6)
    y = draw_sample(cell, 3).y
    assert y.equals(draw_sample(replace(cell, setting="tau_5"), 3).y)
    assert y.equals(draw_sample(replace(cell, setting="in_graph"), 3).y)
    assert not y.equals(draw_sample(cell, 4).y)
    assert not y.equals(draw_sample(replace(cell, mechanism="MCAR"), 3).y)


def test_public_set_lacks_its_sources_as_table_1_does():
    assert set(PUBLIC) == set(PUBLIC_SETS)
    data = with_paper_gaps("lending_club")
    sources = [source.split() for source in PUBLIC_SETS["lending_club"].sources]
    present = [data.X[columns].notna().any(axis=1).sum() for columns in sources]
    assert present == [2390, 1754, 362, 373, 344]
    assert data.y.notna().all()
