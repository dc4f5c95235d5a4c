"""What holds for the regressor and the classifier, in both of their forms and as scorecards."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone, is_classifier
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from ssi import ScorecardClassifier, ScorecardRegressor, SSIClassifier, SSIImputer, SSIRegressor
from ssi.data.columns import DataWarning
from ssi.prediction import base, folds
from ssi.prediction.flexible import fitting as flexible_fitting
from ssi.prediction.linear import fitting as linear_fitting
from ssi.storage import load, save

PREDICTORS = [
    SSIRegressor(),
    SSIRegressor(SSIImputer(tau=1.0)),
    SSIClassifier(),
    SSIClassifier(SSIImputer(tau=1.0)),
]
SCORECARDS = [ScorecardRegressor(), ScorecardClassifier()]


def response_for(model, y):
    return pd.cut(y, [-np.inf, 0, np.inf], labels=["low", "high"]) if is_classifier(model) else y


def answer(model, X):
    return model.predict_proba(X) if is_classifier(model) else model.predict_interval(X)


@pytest.fixture(scope="module", params=PREDICTORS + SCORECARDS, ids=repr)
def fitted(request, applicants):
    X, y = applicants(300)
    y = y.mask(np.arange(300) % 4 == 0)
    return clone(request.param).fit(X, response_for(request.param, y))


def random_checks(model):
    reason = "its folds and trees depend on the order of the rows; see test_weights.py"
    return {} if model.imputer else {"check_sample_weight_equivalence_on_dense_data": reason}


@parametrize_with_checks(PREDICTORS, expected_failed_checks=random_checks)
def test_follows_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_prediction_does_not_depend_on_the_batch(fitted, applicants, monkeypatch):
    new, _ = applicants(25, seed=1)
    together = answer(fitted, new)
    monkeypatch.setattr(base, "_BATCH_CELLS", 1)
    np.testing.assert_allclose(answer(fitted, new), together, atol=1e-6)


def test_columns_are_matched_by_name(fitted, applicants):
    new, _ = applicants(10, seed=1)
    shuffled = new.iloc[:, ::-1].assign(note="ignored")
    np.testing.assert_array_equal(answer(fitted, shuffled), answer(fitted, new))


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("model", PREDICTORS[::3] + SCORECARDS, ids=repr)
def test_polars_and_arrow_tables_are_matched_by_name(model, convert, applicants):
    X, y = applicants(60)
    X, y = X.reset_index(drop=True), np.asarray(response_for(model, y))
    plain, foreign = clone(model).fit(X, y), clone(model).fit(convert(X), pl.Series(y.tolist()))
    reordered = convert(X.iloc[:, ::-1])
    np.testing.assert_allclose(answer(foreign, reordered), answer(plain, X))
    pd.testing.assert_frame_equal(foreign.contributions(reordered), plain.contributions(X))
    assert foreign.score(reordered, y) == pytest.approx(plain.score(X, y))


def test_absent_column_and_unseen_level_count_as_gaps(fitted, applicants):
    new, _ = applicants(10, seed=1)
    with pytest.warns(DataWarning) as caught:
        found = answer(fitted, new.drop(columns="debt").assign(region="abroad"))
    assert len(caught) == 2
    np.testing.assert_allclose(found, answer(fitted, new.assign(debt=np.nan, region=None)))


def test_row_that_no_source_knows_gets_a_finite_answer(fitted, applicants):
    new, _ = applicants(1)
    assert np.isfinite(answer(fitted, new.reindex(["stranger"]))).all()


def test_no_rows_give_no_predictions(fitted, applicants):
    new, _ = applicants(1)
    assert fitted.predict(new[:0]).shape == (0,)
    assert answer(fitted, new[:0]).shape == (0, 2)


def test_score_matches_rows_by_label_and_skips_those_without_a_response(fitted, applicants):
    new, y = applicants(40, seed=1)
    y, weights = response_for(fitted, y), np.arange(40.0)
    metric = accuracy_score if is_classifier(fitted) else r2_score
    expected = metric(y[10:], fitted.predict(new[10:]), sample_weight=weights[10:])
    assert fitted.score(new, y.mask(weights < 10)[::-1], weights) == pytest.approx(expected)


def test_saved_model_gives_the_same_answers(fitted, applicants, tmp_path):
    new, _ = applicants(30, seed=1)
    save(fitted, tmp_path)
    loaded = load(tmp_path)
    np.testing.assert_array_equal(answer(loaded, new), answer(fitted, new))
    np.testing.assert_array_equal(loaded.predict(new), fitted.predict(new))


@pytest.mark.parametrize("imputer", [None, SSIImputer(tau_grid=[0.5, 1, 2])], ids=repr)
def test_cross_validated_prediction_ignores_its_own_response(imputer, applicants):
    class Recording(SSIRegressor):
        def _judge(self, training, fit):
            self.seen = pd.Series(fit.predicted[:, 0], X.index[fit.scored])

    X, y = applicants(200)
    before = Recording(imputer).fit(X, y).seen
    after = Recording(imputer).fit(X, y.mask(y.index == "a7", 50)).seen
    assert after["a7"] == before["a7"]
    assert (after != before).mean() > 0.7


@pytest.mark.parametrize("model", PREDICTORS + SCORECARDS, ids=repr)
def test_constant_empty_and_repeated_columns_do_no_harm(model, applicants):
    X, y = applicants(150)
    y = response_for(model, y)
    cluttered = X.assign(one=X["debt"] * 0 + 0.1, nothing=np.nan, twin=X["age"], only="x")
    with pytest.warns(DataWarning, match="nothing"):
        error = clone(model).fit(cluttered, y).cv_error_
    assert error == pytest.approx(clone(model).fit(X, y).cv_error_, rel=0.1)


@pytest.mark.parametrize("model", PREDICTORS, ids=repr)
@pytest.mark.parametrize("most_rows", [100, 6000])
def test_constant_beside_the_category_that_says_why_is_learned(model, most_rows, monkeypatch):
    monkeypatch.setattr(folds, "_MOST_ROWS_FOR_ALL_FOLDS", most_rows)
    rng = np.random.default_rng(0)
    applies = rng.random(700) < 0.6
    X = pd.DataFrame({"months": applies * rng.normal(size=700), "age": rng.normal(size=700)})
    X = X.assign(why=np.where(applies, "given", "never"), flag=1.0 * applies, unused=0.0)
    y = response_for(model, X["months"] + 3 * ~applies + rng.normal(-1, 0.1, 700))
    X["age"] = X["age"].mask(rng.random(700) < 0.3)
    fitted = clone(model).fit(X[:400], y[:400])
    assert fitted.score(X[400:], y[400:]) > 0.94
    assert not fitted.contributions(X[400:])["unused"].round(9).any()


@pytest.mark.parametrize("model", PREDICTORS[:2], ids=repr)
def test_large_table_is_scored_on_one_bounded_fold(model, applicants, monkeypatch):
    monkeypatch.setattr(folds, "_MOST_ROWS_FOR_ALL_FOLDS", 100)
    monkeypatch.setattr(flexible_fitting, "_MOST_CELLS", 1200)
    monkeypatch.setattr(linear_fitting, "_MOST_ROWS", 300)
    X, y = applicants(600)
    fitted = clone(model).fit(X, y)
    assert len(fitted.calibration_.errors) == 120
    assert fitted.score(*applicants(500, seed=1)) > 0.55


@pytest.mark.parametrize("model", PREDICTORS[:2] + SCORECARDS[:1], ids=repr)
def test_column_that_one_row_has_does_not_break_a_fold(model):
    X = pd.DataFrame({"a": [1.0, *[np.nan] * 9]})
    assert clone(model).fit(X, np.arange(10.0)).predict(X) == pytest.approx(4.5, abs=4.5)


def test_too_few_responses_are_refused(applicants):
    X, y = applicants(20)
    with pytest.raises(ValueError, match="a value for 1 sample"):
        SSIRegressor().fit(X, y.where(y.index == "a0"))
