"""A row's `sample_weight` is the number of records that it stands for."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from ssi import SSIClassifier, SSIImputer, SSIRegressor, load, save
from ssi.prediction import folds
from ssi.prediction.intervals import Calibration
from ssi.prediction.sources import find_sources

LINEAR = SSIImputer(tau=1.0, use_response=False)


@pytest.mark.parametrize(
    ("imputer", "is_large"), [(None, False), (None, True), (LINEAR, False), (LINEAR, True)]
)
def test_one_good_loan_in_four_gives_the_true_mean_probability(imputer, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(folds, "_MOST_ROWS_FOR_ALL_FOLDS", 100)
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1600, 2)), columns=["age", "debt"])
    y = 0.5 * X["age"] + X["debt"] + rng.logistic(size=1600) > 1.8
    X["debt"] = X["debt"].mask(rng.random(1600) < 0.4)
    kept = y | ((~y).cumsum() % 4 == 0)
    weights = 4 - 3 * y[kept]
    model = SSIClassifier(imputer).fit(X[kept], y[kept], sample_weight=weights)
    predicted = model.predict_proba(X)[:, 1]
    assert predicted.mean() == pytest.approx(y.mean(), abs=0.015)
    has_gap = X["debt"].isna()
    on_all = clone(model).fit(X, y).predict_proba(X[has_gap])[:, 1]
    assert predicted[has_gap].mean() == pytest.approx(on_all.mean(), abs=0.03)
    log_loss = -np.log(np.where(y, predicted, 1 - predicted)).mean()
    # One fold scores only a fifth of the rows.
    assert model.cv_error_ == pytest.approx(log_loss, abs=0.1 if is_large else 0.05)


@pytest.mark.parametrize("kind", [SSIRegressor, SSIClassifier])
def test_whole_weights_give_the_coefficients_of_repeated_rows(kind, applicants):
    X, y = applicants(120)
    y = y > 0 if kind is SSIClassifier else y
    weights = np.random.default_rng(0).integers(0, 4, 120)
    rows = np.arange(120).repeat(weights)
    weighted = kind(SSIImputer(tau=1.0)).fit(X, y, sample_weight=weights)
    repeated = clone(weighted).fit(X.iloc[rows], y.iloc[rows])
    pd.testing.assert_series_equal(weighted.coef_, repeated.coef_, atol=1e-8)


def test_whole_weights_are_like_repeated_rows_in_the_default_predictor(applicants):
    (X, y), (new, _) = applicants(300), applicants(200, seed=1)
    weights = np.where(y > 0, 4, 1)
    rows = np.arange(300).repeat(weights)
    weighted = SSIRegressor().fit(X, y, sample_weight=weights).predict(new)
    repeated = SSIRegressor().fit(X.iloc[rows], y.iloc[rows]).predict(new)
    reseeded = SSIRegressor(random_state=1).fit(X.iloc[rows], y.iloc[rows]).predict(new)
    assert np.abs(weighted - repeated).mean() < 1.5 * np.abs(reseeded - repeated).mean()
    assert (weighted - SSIRegressor().fit(X, y).predict(new)).mean() > 0.3


@pytest.mark.parametrize("imputer", [None, LINEAR])
def test_intervals_errors_and_baseline_are_those_of_the_population(imputer, tmp_path):
    """Half of the sample is a noisy kind of row, which is one in twenty of the population."""
    rng = np.random.default_rng(0)
    is_rare = np.arange(800) % 2 == 0
    X = pd.DataFrame({"x": rng.normal(size=800) + is_rare, "z": rng.normal(size=800)})
    y = 2 * X["x"] + rng.normal(size=800) * np.where(is_rare, 3, 1)
    weights = np.where(is_rare, 0.05, 0.95)
    save(SSIRegressor(imputer).fit(X, y, sample_weight=weights), tmp_path)
    model = load(tmp_path)
    low, high = model.predict_interval(X, 0.8).T
    assert np.average((low < y) & (y < high), weights=weights) == pytest.approx(0.8, abs=0.04)
    assert model.cv_error_ == pytest.approx(1.4, abs=0.25)
    baseline = model.contributions(X[:1])["baseline"].iloc[0]
    assert baseline == pytest.approx(np.average(y, weights=weights), abs=0.15)


def test_interval_is_infinite_when_one_row_has_nearly_all_the_weight():
    gaps = np.zeros((100, 1), dtype=bool)
    weights = np.append(1000.0, np.ones(99))
    calibration = Calibration(np.arange(100.0), gaps, find_sources(gaps), None, weights)
    assert np.isinf(calibration.reaches(np.zeros((1, 1)), np.zeros(1), 0.9)).all()


@pytest.mark.parametrize("imputer", [None, LINEAR])
def test_ones_change_nothing_and_zero_leaves_a_row_out(imputer, applicants):
    X, y = applicants(80)
    weights = pd.Series(np.arange(80) < 60, X.index, dtype=float)[::-1]  # matched by label
    groups = np.arange(80) // 2
    weighted = SSIRegressor(imputer).fit(X, y.mask(weights == 0, 1e6), groups, weights)
    plain = SSIRegressor(imputer).fit(X[:60], y[:60], groups[:60])
    np.testing.assert_array_equal(weighted.predict_with_interval(X), plain.predict_with_interval(X))


def test_row_without_a_response_needs_no_weight(applicants):
    X, y = applicants(40)
    y = y.mask(np.arange(40) < 5)
    weighted = SSIRegressor(LINEAR).fit(X, y, sample_weight=y * 0 + 1)
    assert weighted.cv_error_ == SSIRegressor(LINEAR).fit(X, y).cv_error_


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1, 1], "is -1.0 in row 'a1'"),
        ([1, 1, None, 1], "is nan in row 'a2'"),
        ([1, 1, 1, np.inf], "is inf in row 'a3'"),
        ([0, 0, 0, 0], "no row is left"),
        ([1, 1, 1], "X has 4 rows but sample_weight has 3"),
        (list("abcd"), "must hold numbers"),
        (np.ones((4, 2)), "one dimension"),
    ],
)
def test_bad_weights_are_refused(weights, message, applicants):
    with pytest.raises(ValueError, match=message):
        SSIRegressor().fit(*applicants(4), sample_weight=weights)
