"""What is drawn from a day that has more records than are held in memory."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from expectations.validator import Validator
from tasks.common.errors import DataError
from tasks.records.samples import Samples
from tasks.validate import validate_records
from tasks.verdict.pairing import Pairing
from tasks.verdict.review import review
from tests.lender import Lender

SETTINGS = """
name: lender
key: id
fit_rows: 1000
response: {path: all.csv, column: y}
sources: {form: {path: all.csv, columns: {x: number}}}
"""
GROUPED = SETTINGS.replace("x: number", "x: number, branch: id") + "group: branch"


@pytest.fixture
def samples(tmp_path):
    def samples(y, settings=SETTINGS, **columns):
        lender = Lender(tmp_path).configure(settings)
        x = np.random.default_rng(1).normal(size=len(y))
        lender.write("all.csv", pd.DataFrame({"id": range(len(y)), "x": x, "y": y} | columns))
        return Samples(lender.project.config, lender.joined(0)), lender.project.config

    return samples


def test_every_wild_cell_is_counted_and_stops_the_day(samples):
    y = np.random.default_rng(0).normal(size=6000)
    y[::200] = 9_999_999
    drawn, config = samples(y)
    [cells] = drawn.wild_cells()
    assert (len(cells.rows), cells.high) == (30, y[y < 100].max())
    [concern] = review(Pairing(config, drawn.extract(drawn.share()), None, date.min), None)
    assert "far outside all the others, in a sample" in concern.without_values


def test_few_labelled_records_are_all_fitted_on(samples):
    fitted = samples(np.where(np.arange(6000) % 10, np.nan, np.arange(6000)))[0].fitted
    assert (len(fitted), fitted.response.count()) == (1000, 600)


def test_rare_class_is_kept_and_its_scarcity_is_warned_of(samples):
    y = np.where(np.arange(6000) % 300, "good", "bad")
    drawn, _ = samples(y, SETTINGS.replace("column: y", "column: y, type: category"))
    assert (drawn.fitted.training().response == "bad").sum() >= 5
    [warning] = drawn.warnings()
    assert "of the 20 records of one class" in warning


@pytest.fixture
def grouped(samples):
    def grouped(sizes, fit_rows=1000):
        branches = np.repeat([f"B{number}" for number in range(len(sizes))], sizes)
        settings = GROUPED.replace("1000", str(fit_rows))
        return samples(np.arange(len(branches)), settings, branch=branches)

    return grouped


@pytest.mark.parametrize("sizes", [[500] * 20, [4000, 2000, *[4] * 1000]], ids=["even", "uneven"])
def test_sample_has_each_group_in_proportion_and_on_one_side(grouped, sizes):
    drawn, _ = grouped(sizes)
    sample, every = drawn.fitted, drawn.table.where("true")
    shares = [records.groups.value_counts(normalize=True) for records in (sample, every)]
    assert shares[0].sub(shares[1], fill_value=0).abs().max() < 0.04
    assert sample.held_out.mean() == pytest.approx(every.held_out.mean(), abs=0.04)
    assert not set(sample.testing().groups) & set(every.training().groups)
    assert list(drawn.warnings()) == []


def test_small_groups_are_sampled_whole(grouped):
    sizes = grouped([3] * 3000, fit_rows=3000)[0].fitted.groups.value_counts()
    assert sizes.tolist() == [3] * 1000


def test_sample_has_groups_to_cross_validate_beside_a_huge_one(grouped):
    drawn, _ = grouped([1] * 8 + [9000], fit_rows=100)
    assert drawn.fitted.training().groups.nunique() >= 5


@pytest.mark.parametrize("size", [50, 900], ids=["small day", "large day"])
def test_too_few_held_out_groups_are_warned_of(grouped, size):
    drawn, _ = grouped([size] * 4)
    [warning] = drawn.warnings()
    held_out = drawn.fitted.testing().groups.nunique()
    assert f"unmeasured: {held_out} group" in warning


def test_too_few_held_out_records_are_warned_of(samples):
    [warning] = samples(np.arange(6))[0].warnings()
    assert "unmeasured" in warning


def test_one_group_to_learn_from_is_refused(grouped):
    drawn, config = grouped([50])
    with pytest.raises(DataError, match=r"Column branch: .* one group"):
        validate_records.__wrapped__(config, drawn.table, Validator())
