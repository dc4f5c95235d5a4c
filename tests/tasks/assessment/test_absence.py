"""The assessment of records with cells that do not apply."""

import numpy as np
import pandas as pd
import pytest

from tests.lender import Lender

SETTINGS = """
name: lender
key: id
group: household
response: {path: people.csv, column: loss}
sources:
  people:
    path: people.csv
    columns: {income: number, household: id}
  bureau:
    path: bureau.csv
    columns:
      late: {type: integer, codes: {-7: never late}}
  cards:
    path: cards.csv
    absent: none
    columns: {cap: number}
"""
N, SLOPE = 600, 0.1


@pytest.fixture(scope="module")
def lent(tmp_path_factory, assessed):
    """Having a card matters, and its cap does not."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(N), "household": np.arange(N) // 2})
    people["income"], people["cap"] = rng.normal(size=(2, N))
    was_late, has_card, in_bureau = rng.random((3, N)) < 0.5
    people["late"] = np.where(was_late, rng.integers(20, 60, N), -7)
    people["loss"] = was_late * SLOPE * (people.late - 40) + 2 * has_card + rng.normal(0, 0.3, N)
    people["income"] += 3 * was_late
    lender = Lender(tmp_path_factory.mktemp("lender")).configure(SETTINGS)
    lender.write("people.csv", people)
    lender.write("bureau.csv", people[in_bureau])
    lender.write("cards.csv", people[has_card])
    records = lender.records(0)
    return records, assessed(lender.project.config, records)


def test_only_imputed_cells_are_shifted_and_by_the_spread_of_real_ones(lent):
    records, fit = lent
    [bureau] = fit.findings.assessment.sensitivity
    step = SLOPE * records.covariates["late"].std() * fit.table["late_imputed"].mean()
    assert fit.table["late_imputed"].mean() < 0.6 * records.unknown()["late"].mean()
    assert np.diff(bureau.mean_predictions[1:4]) == pytest.approx([step / 2] * 2, rel=0.25)
    assert "late" in [term.term for term in bureau.terms]


def test_knowing_who_has_no_card_is_part_of_the_sources_worth(lent):
    records, fit = lent
    cards = fit.findings.assessment.worth[-1]
    assert cards.rows == records.held_out.sum()
    assert cards.error_without - cards.error_with == pytest.approx(1, abs=0.3)


def test_having_none_drives_the_prediction_under_its_reasons_name(lent):
    effects = {driver.column: driver.effect for driver in lent[1].findings.assessment.drivers}
    assert effects["rows_in_cards"] > 0.8
    assert effects.get("cap", 0) < 0.15


def test_the_held_out_table_names_each_records_group(lent):
    held_out = lent[1].held_out
    assert list(held_out) == ["id", "loss", "prediction", "low", "high", "household"]
    assert set(held_out["household"].value_counts()) == {2}
