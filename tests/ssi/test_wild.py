import numpy as np
import pandas as pd
import pytest

from ssi import wild_cells
from ssi.data.wild import is_wild

RANDOM = np.random.default_rng(0)


def test_wild_cells_are_named_with_their_rows_and_the_range_of_the_rest():
    X = pd.DataFrame({"income": np.linspace(1_000, 3_000, 200), "kind": "a"}, range(100, 300))
    X.loc[[105, 110], "income"] = 1e9, -4e6
    y = pd.Series(np.r_[1e5, RANDOM.normal(size=199)], X.index, name="score")
    income, score = wild_cells(X, y)
    assert (income.rows, income.values, income.high) == ((105, 110), (1e9, -4e6), 3_000)
    assert str(income).startswith(
        "Column 'income', row 105: 1,000,000,000 is far outside the other values (1,000 to 3,000)"
    )
    assert (score.column, score.rows) == ("score", (100,))


@pytest.mark.parametrize(
    "draw",
    [
        lambda n: RANDOM.lognormal(sigma=2, size=n),
        lambda n: RANDOM.pareto(1.2, size=n),
        lambda n: RANDOM.lognormal(size=n) * (RANDOM.random(n) < 0.05),
        lambda n: RANDOM.normal(size=n) + 1_000 * (RANDOM.random(n) < 0.1),
    ],
    ids=["lognormal", "power law", "mostly zero", "two clusters"],
)
def test_heavy_tails_and_clusters_are_seldom_wild(draw):
    assert sum(is_wild(draw(300)).any() for _ in range(200)) <= 2


def test_short_constant_and_empty_columns_have_no_wild_cell():
    X = pd.DataFrame({"same": 1.0, "empty": np.nan, "short": [1, 2, 1e9] + [np.nan] * 20})
    assert wild_cells(X) == []


def test_a_few_large_values_beside_many_small_ones_hide_no_wild_cell():
    values = np.concatenate([np.tile([200.0, 600, 1100], 70), 1000 * 1.5 ** np.arange(9), [-8e6]])
    [cells] = wild_cells(pd.DataFrame({"balance": values}))
    assert cells.values == (-8e6,)
