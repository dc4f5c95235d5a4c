import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer

from ssi import DataWarning, SSIImputer, SSIRegressor
from ssi.prediction import folds


def test_given_imputer_is_followed_by_least_squares_on_the_labelled_rows(applicants):
    X, y = applicants(200)
    y = y.mask(np.arange(200) < 50)
    model = SSIRegressor(SSIImputer(tau=1.0)).fit(X, y)

    design = pd.get_dummies(SSIImputer(tau=1.0).fit_transform(X, y), prefix_sep="=", dtype=float)
    design = design.drop(columns="region=east").assign(intercept=1.0)
    expected = pd.Series(np.linalg.lstsq(design[50:], y[50:])[0], design.columns)
    assert list(model.coef_.index) == ["age", "spend", "region=north", "region=west", "debt"]
    assert {**model.coef_, "intercept": model.intercept_} == pytest.approx(dict(expected))


def test_collinear_columns_share_their_effect_and_a_constant_has_none():
    a = np.arange(20.0)
    X = pd.DataFrame({"a": a, "twice": 2 * a, "constant": 0.1})
    model = SSIRegressor(SSIImputer(tau=1.0)).fit(X, 4 * a + 1)
    assert dict(model.coef_) == pytest.approx({"a": 2, "twice": 1, "constant": 0})
    assert model.intercept_ == pytest.approx(1)


def test_imputer_from_elsewhere_keeps_the_column_names(applicants):
    X, y = applicants(100)
    X = X.drop(columns="region")
    model = SSIRegressor(SimpleImputer()).fit(X, y)
    assert list(model.coef_.index) == list(X)
    assert model.predict(X) == pytest.approx(X.fillna(X.mean()) @ model.coef_ + model.intercept_)


def test_default_has_no_coefficients_and_says_where_to_get_them(applicants):
    with pytest.raises(AttributeError, match="pooled_ols"):
        _ = SSIRegressor().fit(*applicants(30)).coef_


def test_default_beats_boosting_on_a_curved_surface():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (1500, 5))
    y = np.sin(X[:, 0] * X[:, 1]) + X[:, 2] ** 2 / 2 + rng.normal(0, 0.2, 1500)
    X[rng.random(1500) < 0.4, 2:] = np.nan
    ours, theirs = (
        model.fit(X[:700], y[:700]).score(X[700:], y[700:])
        for model in (SSIRegressor(), HistGradientBoostingRegressor())
    )
    assert ours > theirs


def test_default_learns_from_which_sources_know_a_row(applicants):
    X, _ = applicants(200)
    y = 3.0 * X["debt"].isna()
    new, _ = applicants(50, seed=1)
    assert SSIRegressor().fit(X, y).predict(new) == pytest.approx(3 * new["debt"].isna(), abs=0.05)


def test_default_follows_the_units_of_the_response(applicants):
    X, y = applicants(100)
    plain = SSIRegressor().fit(X, y).predict(X)
    assert SSIRegressor().fit(X, 1e6 * y + 5).predict(X) == pytest.approx(1e6 * plain + 5, abs=1e3)


def test_wild_value_in_a_new_row_does_not_give_a_wild_prediction(applicants):
    X, y = applicants(150)
    with pytest.warns(DataWarning, match="age"):
        predicted = SSIRegressor().fit(X, y).predict(X.assign(age=1e12))
    assert np.abs(predicted).max() < 2 * y.abs().max()


def test_constant_response_is_predicted_exactly(applicants):
    X, _ = applicants(150)
    assert SSIRegressor().fit(X, np.full(150, 0.1)).predict(X) == pytest.approx(0.1)


@pytest.mark.parametrize("imputer", [None, SSIImputer(tau=1.0)], ids=repr)
def test_error_and_intervals_hold_on_new_rows_of_each_pattern(imputer, applicants):
    model = SSIRegressor(imputer).fit(*applicants(1200))
    new, y = applicants(3000, seed=1)
    low, high = model.predict_interval(new, 0.8).T
    patterns = [new["debt"].isna(), new["spend"].isna()]
    assert y.between(low, high).groupby(patterns).mean().between(0.74, 0.87).all()
    assert (high - low)[new["debt"].isna()].min() > (high - low)[new["debt"].notna()].max()
    assert model.cv_error_ == pytest.approx(np.mean((y - model.predict(new)) ** 2), rel=0.15)


@pytest.mark.parametrize("level", [0, 1, 90, np.nan])
def test_impossible_level_is_refused(level):
    with pytest.raises(ValueError, match="between 0 and 1"):
        SSIRegressor().predict_interval([[1.0]], level)


def test_text_response_points_to_the_classifier(applicants):
    X, _ = applicants(4)
    with pytest.raises(ValueError, match="SSIClassifier"):
        SSIRegressor().fit(X, ["yes", "no", "no", "yes"])


def test_threads_change_no_prediction():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 4))
    y = X.sum(axis=1) + rng.normal(size=400)
    X[:150, 2:] = np.nan
    one, two = (SSIRegressor(n_jobs=n).fit(X, y).predict_interval(X) for n in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize("surface", ["smooth", "sharp"])
def test_large_table_gets_the_kind_of_model_that_its_surface_needs(surface, monkeypatch):
    monkeypatch.setattr(folds, "_MOST_ROWS_FOR_ALL_FOLDS", 100)
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (4000, 3))
    signal = (
        np.sin(X.sum(axis=1)) if surface == "smooth" else np.floor(3 * X[:, 0]) % 2 + X[:, 1] // 1
    )
    model = SSIRegressor().fit(X[:3000], signal[:3000] + rng.normal(0, 0.1, 3000))
    assert np.median(np.abs(model.predict(X[3000:]) - signal[3000:])) < 0.04
    landmarks = [len(part.smooth.kernel.landmarks) for part in model.model_.smooths]
    assert (landmarks == [250]) == (surface == "smooth")
