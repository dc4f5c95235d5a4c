"""What a day makes of cells that do not apply, in its draws and when nobody declared them."""

import numpy as np
import pandas as pd
import pytest

from tests.clinic import day


@pytest.fixture
def asked(clinic, prefect_client):
    """Only patients in the North unit have a fee."""
    ward = clinic.delivered("ward", 1)
    fees = np.random.default_rng(0).lognormal(3, 0.5, len(ward)).round(2)
    clinic.deliver("ward", 1, ward.assign(fee=np.where(ward.unit == "North", fees, np.nan)))
    clinic.configure("sources.ward.columns.fee", "number")
    clinic.configure("imputation", {"tau": 1})
    clinic.configure("prediction.model", "linear")
    return clinic


def test_draws_are_in_the_long_form_and_leave_empty_what_does_not_apply(asked):
    asked.configure("sources.ward.columns.fee", {"type": "number", "applies_if": {"unit": "North"}})
    asked.configure("imputation.draws", 3)
    summary = asked.run(1)
    assert summary.warnings == ()
    draws = pd.read_parquet(asked.project.published_folder(day(1)) / "draws.parquet")
    assert list(draws)[:3] == [".imp", ".id", "id"]
    assert draws.groupby(".imp").size().to_dict() == dict.fromkeys(range(4), 180)
    assert draws.query("`.imp` == 0").mood.isna().tolist() == asked.table(1).mood_imputed.tolist()
    drawn = draws.query("`.imp` > 0")
    assert (drawn.fee.notna() == (drawn.unit == "North")).all()
    assert drawn.mood.notna().all()
    assert drawn.groupby("id").mood.nunique().max() == 3


def test_filling_cells_that_seem_not_to_apply_is_warned_of(asked):
    asked.configure("imputation", {"method": "adaptive"})
    asked.configure("imputation.draws", 1)
    [warning] = asked.run(1).warnings
    assert warning.startswith("'fee' is blank where 'unit' is 'South'")
    assert "draws.parquet leaves them empty" in warning
    assert warning.endswith("give it `applies_if: {unit: ['North']}`.")
    report = asked.project.published_folder(day(1)) / "report.json"
    assert "does not apply where" not in report.read_text()


@pytest.mark.parametrize("method", ["adaptive", "ssi"])
def test_blanks_that_are_declared_unknown_are_filled_and_drawn_in_silence(asked, method):
    asked.configure("imputation", {"method": method, "draws": 1})
    asked.configure("sources.ward.columns.fee", {"type": "number", "blank": "unknown"})
    assert asked.run(1).warnings == ()
    draws = pd.read_parquet(asked.project.published_folder(day(1)) / "draws.parquet")
    assert draws.query("`.imp` == 1").fee.notna().all()
    assert asked.table(1).fee.notna().all()


def test_day_that_fits_nothing_still_warns_of_blanks(asked):
    asked.configure("refit", "manual")
    asked.deliver("ward", 2, asked.delivered("ward", 2).assign(fee=np.nan))
    asked.run(1)
    summary = asked.run(2)
    assert not summary.refitted
    assert any(warning.startswith("'fee' is blank where 'unit'") for warning in summary.warnings)
