"""`ssi impute` imputes and draws a cell such as `<5` within its bound."""

import numpy as np
import pandas as pd
import pytest

from tasks.commands.impute_file import impute_file
from tasks.tables.choices import Choices

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

rng = np.random.default_rng(0)
AGE = rng.normal(size=600).round(3)
LEAD = np.exp(0.8 * AGE + rng.normal(0, 0.5, 600)).round(3)
IS_LOW, IS_HIGH = LEAD < 0.6, LEAD > 5
WRITTEN = np.select([IS_LOW, IS_HIGH], ["<0.6", "> 5"], LEAD.astype(str))


@pytest.fixture
def impute(tmp_path):
    def impute(columns, **options):
        pd.DataFrame(columns).to_csv(tmp_path / "in.csv", index=False)
        summary = impute_file(tmp_path / "in.csv", tmp_path / "out.csv", tau=1, **options)
        return summary, pd.read_csv(summary.output)

    return impute


def test_estimates_lie_within_their_bounds_and_near_the_truth(impute, monkeypatch):
    summary, out = impute({"age": AGE, "lead": WRITTEN})
    assert (out.lead.lt(0.6) == IS_LOW).all() and (out.lead.gt(5) == IS_HIGH).all()
    assert out.lead[~IS_LOW & ~IS_HIGH].tolist() == LEAD[~IS_LOW & ~IS_HIGH].tolist()
    assert np.log(out.lead / LEAD)[IS_LOW].mean() == pytest.approx(0, abs=0.06)
    assert summary.filled_cells == (IS_LOW | IS_HIGH).sum()
    [warning] = summary.warnings
    assert f"is a bound. {summary.filled_cells} such cells" in warning
    monkeypatch.setenv("SSI_BLOCK_ROWS", "70")
    pd.testing.assert_frame_equal(impute({"age": AGE, "lead": WRITTEN})[1], out)


def test_draws_vary_within_the_bounds_and_keep_a_slope(impute):
    summary, _ = impute({"age": AGE, "lead": WRITTEN}, response="age", draws=5)
    first, *draws = (part for _, part in pd.read_csv(summary.draws_output).groupby(".imp"))
    assert (first.lead.isna() == (IS_LOW | IS_HIGH)).all()
    assert all((draw.lead.lt(0.6) == IS_LOW).all() for draw in draws)
    assert (draws[0].lead.to_numpy() != draws[1].lead.to_numpy())[IS_LOW].all()
    slopes = [np.polyfit(np.log(lead), AGE, 1)[0] for lead in (LEAD, *(d.lead for d in draws))]
    assert np.mean(slopes[1:]) == pytest.approx(slopes[0], rel=0.03)


def test_whole_numbers_stay_whole_and_a_strict_bound_excludes_its_end(impute):
    counts = np.arange(200) % 40
    written = np.select([counts < 5, counts > 37], ["<5", "≥38"], counts.astype(str))
    _, out = impute({"age": AGE[:200], "cases": written})
    assert out.cases.dtype.kind == "i"
    assert out.cases[counts < 5].between(0, 4).all() and out.cases[counts > 37].min() >= 38


def test_levels_of_a_scale_and_the_key_keep_their_signs(impute):
    scale, names = np.resize(["<1", "1", "2", ">2"], 200), [f">{n}" for n in range(200)]
    table = {"id": names, "years": scale, "lead": WRITTEN[:200]}
    _, out = impute(table, key="id")
    assert (out.years.tolist(), out.id.tolist()) == (list(scale), names)
    assert out.lead.dtype.kind == "f"


def test_bound_that_is_declared_a_gap_is_one(impute):
    written = np.where(LEAD < 0.2, "<0.2", LEAD.astype(str))
    _, out = impute({"age": AGE, "lead": written}, choices=Choices(missing=("<0.2",)))
    assert out.lead.min() >= 0.2
