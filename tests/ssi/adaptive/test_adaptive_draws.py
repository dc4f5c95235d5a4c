"""Draws look like the real values, alone and together."""

import numpy as np
import pandas as pd
import pytest

from ssi import AdaptiveSSIImputer
from ssi.adaptive.draws.rank_scale import fit_rank_scale

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

N = 1_200
BLOCK = ["cars", "garage", "lent", "part", "total", "price"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="module")
def truth():
    rng = np.random.default_rng(0)
    x, luck, *noise = rng.normal(size=(5, N))
    cars = np.where(x + luck > 1.0, rng.integers(1, 4, size=N), 0)
    asked, part = (1_000 * np.exp(noise[0])).round(), np.exp(noise[1])
    return pd.DataFrame(
        {
            "x": x,
            "asked": asked,
            "cars": cars.astype(float),
            "garage": cars * rng.uniform(15, 25, size=N),
            "lent": np.where(
                rng.random(N) < 0.6, asked, (asked * rng.uniform(0.5, 1.5, N)).round()
            ),
            "part": part,
            "total": part + np.exp(x) + 0.1 * noise[2],
            "price": rng.gamma(4, 25, size=N).round(2),
        }
    )


@pytest.fixture(scope="module")
def drawn(truth):
    X = truth.copy()
    X.loc[::2, BLOCK] = np.nan
    tables = AdaptiveSSIImputer(rules=False).fit(X).sample(X, m=4)
    return pd.concat([table.loc[::2] for table in tables])


def test_amount_that_is_mostly_zero_is_drawn_as_exact_zeros(drawn, truth):
    assert (drawn["garage"] == 0).mean() == pytest.approx((truth["garage"] == 0).mean(), abs=0.05)
    assert (drawn.loc[drawn["garage"] > 0, "garage"] >= 15).all()


def test_zeros_of_two_gaps_go_together(drawn):
    assert ((drawn["cars"] == 0) == (drawn["garage"] == 0)).mean() > 0.95


def test_number_that_often_repeats_another_does_so_in_draws(drawn):
    assert (drawn["lent"] == drawn["asked"]).mean() == pytest.approx(0.6, abs=0.07)


def test_skewed_part_stays_near_its_total(drawn):
    assert (drawn["total"] - drawn["part"] - np.exp(drawn["x"])).abs().median() < 0.2


def test_draws_keep_the_decimals_without_copying_donors(drawn, truth):
    assert (drawn["price"] == drawn["price"].round(2)).all()
    assert drawn["price"].isin(truth["price"][1::2]).mean() < 0.15


def test_rank_scale_keeps_a_point_mass_and_the_empty_range_between_clusters(rng):
    cells = np.r_[rng.uniform(0, 1, 200), np.full(12, 0.5), rng.uniform(9, 10, 188)]
    values = fit_rank_scale(cells, discrete=False).value(rng.normal(size=40_000))
    assert (values == 0.5).mean() == pytest.approx(0.03, abs=0.007)
    assert not ((values > 1) & (values < 9)).any()


def test_rank_scale_evens_out_the_chance_bunching_of_donors(rng):
    cells = rng.random(400)
    values = fit_rank_scale(cells, discrete=False).value(rng.normal(size=100_000))
    drawn, seen = (np.histogram(v, 50, (0.1, 0.9), density=True)[0] for v in (values, cells))
    assert drawn.std() < seen.std() / 2


@pytest.mark.parametrize("decimals", [-1, 0, 9])
def test_rank_scale_turns_a_value_into_a_score_and_back(rng, decimals):
    cells = np.maximum(100 * rng.normal(size=500), 0).round(decimals)
    ranks = fit_rank_scale(cells, discrete=False)
    np.testing.assert_allclose(ranks.value(ranks.score(cells)), cells, atol=1.0)


def test_table_without_gaps_is_drawn_as_it_is(truth):
    rows = truth[:40]
    pd.testing.assert_frame_equal(AdaptiveSSIImputer().fit(rows).sample(rows, m=1)[0], rows)


def guesses_and_draws(table):
    X, y, imputer = table[["age", "income"]], table["y"], AdaptiveSSIImputer()
    guesses = imputer.fit_transform(X, y)["income"][180:]
    return guesses, pd.concat(imputer.sample(X, y, m=5))["income"].loc[guesses.index]


@pytest.fixture(scope="module")
def without_wild_cell():
    rng = np.random.default_rng(0)
    age = rng.normal(40, 9, size=300)
    table = pd.DataFrame({"age": age, "income": 50 * age + 200 * rng.normal(size=300)})
    table["y"] = table["income"] + 200 * rng.normal(size=300)
    table.loc[180:, "income"] = np.nan
    return table, *guesses_and_draws(table)


@pytest.mark.filterwarnings("ignore::ssi.data.wild.WildCellWarning")
@pytest.mark.parametrize("name", ["income", "age", "y"])
def test_wild_cell_barely_moves_best_guesses_and_draws(without_wild_cell, name):
    table, guesses, draws = without_wild_cell
    table = table.copy()
    table.loc[0, name] = 1e9
    wild_guesses, wild_draws = guesses_and_draws(table)
    assert (wild_guesses - guesses).std() < 0.1 * guesses.std()
    assert wild_draws.mean() == pytest.approx(draws.mean(), abs=0.1 * draws.std())
    assert wild_draws.std() == pytest.approx(draws.std(), rel=0.1)
