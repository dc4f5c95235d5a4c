"""What only a whole table shows holds in each of its chunks."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from tasks.commands.impute_file import impute_file
from tasks.common import blocks

COLUMNS = {"amount": "number", "share": "number", "kind": "category"}


def untidy(seed):
    """The one sign of the decimal mark, and a key's other rows, lie anywhere."""
    rng = np.random.default_rng(seed)
    rows = {
        "id": rng.choice([*map(str, range(150)), "", "NA"], 60),
        "amount": rng.choice(["1.250", "7", "", "oops", "€ 3", "$4"], 60),
        "share": rng.choice(["12%", "0", "0,5", "40%"], 60),
        "kind": rng.choice(["North", "north", "NORTH ", "-", "+", "?"], 60, p=[0.19] * 5 + [0.05]),
        "state": rng.choice(["open", "shut"], 60, p=[0.8, 0.2]),
    }
    rows["amount"][rng.integers(60)] = "2,5"
    lines = [";".join(row) for row in zip(*rows.values(), strict=True)]
    lines = rng.permutation([*lines, *lines[:5], "1;2;3;4;5;6;7"]).tolist()
    return "\n".join([";".join(rows), *lines, ""])


@pytest.mark.parametrize("where", [{}, {"state": ["open"]}])
@pytest.mark.parametrize("seed", range(3))
def test_size_of_the_chunks_changes_no_row_fault_or_note(read, monkeypatch, seed, where):
    whole = read(untidy(seed), COLUMNS, where=where)
    monkeypatch.setenv("SSI_BLOCK_ROWS", "7")
    parts = read(untidy(seed), COLUMNS, where=where)
    assert 1250 in set(whole.rows.amount)
    assert whole.faults.reason.str.contains("several rows").any()
    pd.testing.assert_frame_equal(parts.rows, whole.rows)
    pd.testing.assert_frame_equal(parts.faults, whole.faults)
    assert (parts.notes, str(parts.rejection)) == (whole.notes, str(whole.rejection))
    if where:
        assert parts.withdrawn.tolist() == whole.withdrawn.tolist() != []


@pytest.fixture
def visits(tmp_path):
    """Three visits of each person, far apart. One column and one level are rare."""
    rng = np.random.default_rng(0)
    person = np.tile(np.arange(1000), 3)
    height = rng.normal(170, 9, 1000).round(1)[person]
    truth = pd.DataFrame(
        {
            "person": [f"P{number}" for number in person],
            "height": height,
            "weight": (0.9 * height - 80 + rng.normal(0, 4, 3000)).round(1),
            "falls": pd.array(rng.poisson(2, 3000), "Int64"),
            "ward": rng.choice(["North", "South"], 3000),
            "scan": np.where(np.arange(3000) > 2990, rng.normal(size=3000), np.nan),
            "seen": pd.Timestamp("2026-01-01", tz="UTC") + pd.to_timedelta(person, "h"),
        }
    )
    gaps = rng.random(truth.shape) < [0, 0.5, 0.2, 0.2, 0.2, 0, 0]
    gaps[:800, -1] = True
    table = truth.mask(gaps)
    table.loc[2222, ["ward", "weight"]] = "Annex", 1e7
    table["left"] = [date(2026, 5, 1) if row == 2001 else None for row in table.index]
    table.to_parquet(tmp_path / "visits.parquet")
    return table


@pytest.mark.slow
def test_table_is_imputed_from_a_sample_whatever_the_size_of_its_blocks(
    visits, tmp_path, monkeypatch
):
    monkeypatch.setattr(blocks, "_MOST_FITTED", 900)

    def imputed(block_rows):
        monkeypatch.setenv("SSI_BLOCK_ROWS", block_rows)
        out = tmp_path / "out.parquet"
        done = impute_file(tmp_path / "visits.parquet", out, key="person", method="adaptive")
        return done, pd.read_parquet(out)

    (whole, filled), (parts, in_parts) = imputed("5000"), imputed("700")
    assert parts == whole
    pd.testing.assert_frame_equal(in_parts, filled, rtol=1e-9)
    assert (whole.rows, whole.fitted_rows < 1600) == (3000, True)
    assert not filled.drop(columns=["seen", "left"]).isna().any(axis=None)
    pd.testing.assert_frame_equal(filled.where(visits.notna(), visits), visits, check_dtype=False)
    assert filled.groupby("person").height.nunique().max() == 1
    period, wild = whole.warnings
    assert "'scan' is blank where 'seen'" in period and "row 2223, column weight" in wild
