"""Wild cells, bounded and skewed responses, repeated rows and wide tables."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ssi import DataWarning, SSIImputer, SSIRegressor
from ssi.data.wild import WildCellWarning
from ssi.prediction import folds
from ssi.prediction.copies import find_originals

FORMS = pytest.mark.parametrize("imputer", [None, SSIImputer(tau=1.0)], ids=repr)


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(folds, "_MOST_ROWS_FOR_ALL_FOLDS", 100)


def covered(model, X, y):
    low, high = model.predict_interval(X, 0.9).T
    return np.asarray((low <= y) & (y <= high))


@pytest.mark.parametrize("column", ["debt", "income"])
def test_wild_cell_is_named_once_and_barely_moves_the_default(column, size, applicants):
    X, y = applicants(600)
    new, _ = applicants(200, seed=1)
    plain = SSIRegressor().fit(X, y)
    table = X.assign(income=y)
    table.loc[X["debt"].first_valid_index(), column] = 1e9
    with pytest.warns(WildCellWarning, match=column) as caught:
        wild = SSIRegressor().fit(table[list(X)], table["income"])
    assert len(caught) == 1
    assert np.abs(wild.predict(new) - plain.predict(new)).mean() < 0.05 * y.std()
    assert wild.cv_error_ == pytest.approx(plain.cv_error_, rel=0.1)


@FORMS
def test_amount_that_is_mostly_zero_stays_at_zero_or_above(imputer, applicants):
    (X, y), (new, truth) = applicants(800), applicants(2000, seed=1)
    model = SSIRegressor(imputer).fit(X, (y - 2).clip(lower=0))
    predicted, low, high = model.predict_with_interval(new).T
    assert low.min() == predicted.min() == 0
    assert (low <= predicted).all() and (predicted <= high).all()
    assert 0.87 < covered(model, new, (truth - 2).clip(lower=0)).mean() < 0.94


def test_share_stays_within_zero_and_one():
    x = np.linspace(0, 1, 40)[:, None]
    model = SSIRegressor(SSIImputer(tau=1.0)).fit(x, x[:, 0])
    assert model.predict([[-5], [0.5], [5]]) == pytest.approx([0, 0.5, 1])


@FORMS
def test_intervals_follow_the_skew_and_the_spread_of_the_errors(imputer):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 2))
    calm = X[:, 1] < 0
    y = X[:, 0] + np.where(calm, 0.3, 1.5) * (rng.exponential(size=6000) - 1)
    model = SSIRegressor(imputer).fit(X[:1500], y[:1500])
    X, y, calm = X[1500:], y[1500:], calm[1500:]
    predicted, low, high = model.predict_with_interval(X).T
    assert np.mean(high - predicted) > 1.5 * np.mean(predicted - low)
    assert np.mean((high - low)[calm]) < 0.4 * np.mean((high - low)[~calm])
    assert pd.Series(covered(model, X, y)).groupby(calm).mean().between(0.84, 0.96).all()
    assert 0.87 < np.mean(np.abs(y - predicted) <= model.half_widths(X)) < 0.93


def noisy_rows(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 6))
    y = X[:, 0] + rng.normal(size=n)
    X[rng.random(n) < 0.4, 3:] = np.nan
    return X, y


@FORMS
def test_intervals_hold_when_every_row_is_repeated(imputer):
    X, y = noisy_rows(400)
    model = SSIRegressor(imputer).fit(np.tile(X, (4, 1)), np.tile(y, 4))
    assert 0.86 < covered(model, *noisy_rows(2000, seed=1)).mean() < 0.94


def test_intervals_hold_for_new_clients_when_each_has_several_rows(size):
    X, y = noisy_rows(400)
    y = np.tile(y, 4) + np.random.default_rng(1).normal(0, 0.1, 1600)
    model = SSIRegressor().fit(np.tile(X, (4, 1)), y, groups=np.tile(np.arange(400), 4))
    assert covered(model, *noisy_rows(2000, seed=1)).mean() > 0.84


def test_copies_keep_their_weight():
    X, y = np.random.default_rng(0).normal(size=(300, 3)), np.arange(300) % 2
    copies = 1 + 2 * y
    model = SSIRegressor().fit(X.repeat(copies, axis=0), y.repeat(copies))
    assert model.predict(X + 0.5).mean() == pytest.approx(0.75, abs=0.04)


def test_rows_that_are_equal_by_chance_are_no_copies():
    rng = np.random.default_rng(0)
    answers = rng.integers(3, size=(2000, 6)).astype(float)
    assert (find_originals(answers) == np.arange(2000)).all()
    amounts = rng.normal(size=(100, 3))
    assert (find_originals(np.vstack([amounts, amounts])) == np.arange(200) % 100).all()


def test_one_group_is_refused():
    with pytest.raises(ValueError, match="all in one group"):
        SSIRegressor().fit(*noisy_rows(20), groups=["a"] * 20)


def test_almost_as_many_columns_as_rows_leave_the_default_sound_and_least_squares_named():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1100, 95))
    y = X[:, :5].sum(axis=1) + rng.normal(size=1100)
    with warnings.catch_warnings(action="error"):
        assert covered(SSIRegressor().fit(X[:100], y[:100]), X[100:], y[100:]).mean() > 0.84
        SSIRegressor(SSIImputer(tau=1.0)).fit(X[:200], y[:200])
    with pytest.warns(DataWarning, match="95 terms and only 100"):
        SSIRegressor(SSIImputer(tau=1.0)).fit(X[:100], y[:100])
