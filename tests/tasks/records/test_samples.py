"""What is drawn from a day that has more records than are held in memory."""

import numpy as np
import pandas as pd
import pytest

from tasks.records.samples import Samples
from tasks.verdict.review import review
from tests.lender import Lender

SETTINGS = """
name: lender
key: id
fit_rows: 1000
response: {path: all.csv, column: y}
sources: {form: {path: all.csv, columns: {x: number}}}
"""


@pytest.fixture
def samples(tmp_path):
    def samples(y, settings=SETTINGS):
        lender = Lender(tmp_path).configure(settings)
        x = np.random.default_rng(1).normal(size=len(y))
        lender.write("all.csv", pd.DataFrame({"id": range(len(y)), "x": x, "y": y}))
        return Samples(lender.project.config, lender.joined(0)), lender.project.config

    return samples


def test_every_wild_cell_is_counted_and_stops_the_day(samples):
    y = np.random.default_rng(0).normal(size=6000)
    y[::200] = 9_999_999
    drawn, config = samples(y)
    [cells] = drawn.wild_cells()
    assert (len(cells.rows), cells.high) == (30, y[y < 100].max())
    [concern] = review(config, drawn.extract(drawn.share()), None, None)
    assert "far outside all the others, in a sample" in concern.without_values


def test_few_labelled_records_are_all_fitted_on(samples):
    fitted = samples(np.where(np.arange(6000) % 10, np.nan, np.arange(6000)))[0].fitted
    assert (len(fitted), fitted.response.count()) == (1000, 600)


def test_rare_class_is_kept_and_its_scarcity_is_told(samples):
    y = np.where(np.arange(6000) % 300, "good", "bad")
    drawn, _ = samples(y, SETTINGS.replace("column: y", "column: y, type: category"))
    assert (drawn.fitted.training().response == "bad").sum() >= 5
    [warning] = drawn.warnings()
    assert "of the 20 records of one class" in warning
