"""Sums and means of events, against exact arithmetic on the numbers as their file writes them."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from tasks.common.errors import DataError
from tests.lender import Lender, cells

SETTINGS = """
name: lender
key: account
response: {path: outcomes.csv, column: y}
sources:
  moves:
    path: moves.csv
    decimal: "."
    columns: {value: number}
    summaries: {total: {sum: value}, average: {mean: value}}
"""
CASES = {
    "whole": ["232000", "691", "7"],
    "settled": ["0.1", "0.2", "-0.3"],
    "settled_cents": ["1234567.89", "-1000000.01", "-234567.88"],
    "equal": ["0.1"] * 3,
    "cancelling": ["1e16", "0.1", "-1e16", "0.2"],
    "huge": ["1e300", "1e30", "-1e300", "2e30"],
    "tiny": ["1e-30", "2e-30", "5e-324"],
    "many_digits": ["0.00012345678901234567", "-0.0001234567890123456"],
    "beyond_a_floats_digits": ["999999999.999999"] * 23,
}


def summarised(folder, moves):
    lender = Lender(folder).configure(SETTINGS)
    lender.write("moves.csv", moves)
    lender.write("outcomes.csv", f"account,y\n{moves.account.iloc[0]},1\nwithout_moves,2\n")
    return cells(lender.records(0))[["total", "average"]]


def random_cases():
    random = np.random.default_rng(0)
    for number in range(20):
        values = random.normal(0, 1e5, 30)
        scaled = values * 10.0 ** random.integers(-12, 12, 30)
        kinds = {"whole": values.round(), "cents": values.round(2), "any": values, "mixed": scaled}
        for kind, drawn in kinds.items():
            yield f"{kind}{number}", list(map(repr, drawn.tolist()))


@pytest.mark.parametrize(("seed", "block_rows"), [(0, "1000000"), (1, "70")])
def test_sums_and_means_are_exact_in_any_order(tmp_path, monkeypatch, seed, block_rows):
    monkeypatch.setenv("SSI_BLOCK_ROWS", block_rows)
    cases = CASES | dict(random_cases())
    moves = pd.Series(cases, name="value").rename_axis("account").explode().reset_index()
    table = summarised(tmp_path, moves.sample(frac=1, random_state=seed))
    for account, values in cases.items():
        total = sum(map(Fraction, values))
        assert table.loc[account].tolist() == [float(total), float(total / len(values))], account
    assert table.total[["whole", "settled", "settled_cents"]].tolist() == [232698, 0, 0]
    assert table.loc["without_moves"].isna().all()


def test_sum_that_no_float_holds_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"summaries of moves.*too large"):
        summarised(tmp_path, pd.DataFrame({"account": "a", "value": ["1.7e308"] * 2}))
