import numpy as np
import pytest

from tasks.tables.parsing.codes import special_codes

DRAW = np.random.default_rng(0)
MONTHS = DRAW.integers(0, 80, 300)
WEIGHTS = DRAW.normal(166, 30, 300).round()
INCOMES = DRAW.lognormal(8, 0.5, 300).round(2)
AGES = DRAW.integers(18, 90, 300)


@pytest.mark.parametrize(
    ("body", "codes"),
    [
        (MONTHS, {-9: 30, -8: 4, -7: 1}),
        (MONTHS, {-1: 90}),
        (MONTHS, {-2: 40, -1: 30, 998: 3, 999: 8}),
        (WEIGHTS, {7777: 1, 9999: 5}),
        (WEIGHTS, {999.9: 4}),
        (np.r_[WEIGHTS, 1e9], {9999: 12}),
        (INCOMES, {-3: 5, -1: 9}),
        (INCOMES, {-999: 1}),
        (INCOMES, {2147483647: 6}),
        (-INCOMES, {365243: 60}),
        (INCOMES - 3000, {-99999: 9}),
        (AGES, {99: 40}),
        (np.r_[MONTHS, 365], {999: 4}),
        (MONTHS % 6 + 1, {77: 2, 99: 1}),
        (MONTHS % 2 + 1, {7: 4, 9: 3}),
        (MONTHS % 5 + 1, {-1: 20}),
        (MONTHS % 7 - 3, {-9: 20}),
    ],
)
def test_spikes_outside_the_body_are_named_with_their_counts(body, codes):
    values = np.r_[body, np.repeat(list(codes), list(codes.values())), np.nan]
    assert {float(code.text): code.count for code in special_codes(values)} == codes


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.r_[WEIGHTS + 900, [0] * 200], id="mass at zero"),
        pytest.param(np.r_[-INCOMES, [0] * 200], id="debts"),
        pytest.param(np.r_[INCOMES, -20.5, -7, -310], id="some losses"),
        pytest.param(DRAW.normal(8, 5, 300).round(), id="temperatures"),
        pytest.param(MONTHS % 7 - 3, id="scale around zero"),
        pytest.param(np.repeat([-2, -1, 1, 2], 30), id="scale without zero"),
        pytest.param(np.repeat([-1, 0, 1], 30), id="less, the same, more"),
        pytest.param(np.repeat([92, 95, 99], 30), id="years"),
        pytest.param(np.repeat([-1, 1], 30), id="two signs"),
        pytest.param(np.repeat([-5, 0, 5, 10, 15], 30), id="steps"),
        pytest.param(np.minimum(AGES, 80), id="cap"),
        pytest.param(np.arange(300) % 100, id="percentiles"),
        pytest.param(np.repeat([99, 199, 299, 399, 999], 30), id="prices"),
        pytest.param(np.repeat([0, 1, 2, 3, 4, 7, 9], [90, 60, 30, 9, 3, 1, 1]), id="children"),
        pytest.param(np.r_[INCOMES, 1e9], id="one outlier"),
        pytest.param(np.array([]), id="nothing"),
    ],
)
def test_real_values_are_not_codes(values):
    assert special_codes(values.astype(float)) == []
