"""The published model on raw rows, as they come from JSON and CSV."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from ssi import SSIImputer, SSIRegressor
from ssi.serving import Model
from tests.ssi.tables import block_table


@pytest.fixture(scope="module")
def table():
    X, y = block_table(80)
    return X[["a", "c"]].assign(kind=X["kind"].cat.rename_categories(["1", "2", "Top"])), y


@pytest.fixture(scope="module")
def model(table):
    predictor = SSIRegressor(SSIImputer(tau=1)).fit(*table)
    return Model(predictor, {"a": None, "c": None, "kind": ("1", "2", "Top")}, level=0.8)


def test_results_are_the_predictors_in_the_units_of_the_response(model, table):
    X, _ = table
    logged = dataclasses.replace(model, on_log_scale=True, limit_multiple=3, limit_of="low")
    expected = np.exp([model.predictor.predict(X), *model.predictor.predict_interval(X, 0.8).T])
    found = logged.predict(X)
    assert list(found) == ["prediction", "low", "high", "limit", "warnings"]
    np.testing.assert_array_equal(found.iloc[:, :-1].T, [*expected, 3 * expected[1]])


def test_levels_are_read_as_files_spell_them_and_an_absent_column_is_a_gap(model):
    raw = pd.DataFrame({"c": "5", "kind": [2, 1.0, " top", "other"]})
    clean = pd.DataFrame({"a": np.nan, "c": 5.0, "kind": ["2", "1", "Top", None]})
    np.testing.assert_array_equal(model.predict(raw)["prediction"], model.predictor.predict(clean))


@pytest.mark.parametrize("cell", ["12k", pd.Timestamp("2026-01-01"), pd.Timedelta(days=1)])
def test_cell_that_is_no_number_is_a_gap_with_a_warning(model, cell):
    bad, gap = (model.predict({"a": [a], "c": [1], "kind": ["Top"]}) for a in (cell, None))
    assert bad.prediction[0] == gap.prediction[0]
    assert (bad.warnings[0], gap.warnings[0]) == ("a: is not a number", "")
