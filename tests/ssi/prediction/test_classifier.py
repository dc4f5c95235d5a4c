import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn.metrics import log_loss

from ssi import SSIClassifier, SSIImputer

FORMS = pytest.mark.parametrize("imputer", [None, SSIImputer(tau=1.0)], ids=repr)


def test_default_probabilities_come_near_the_true_ones():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    X[rng.random(3000) < 0.4, 2] = np.nan
    chance = expit(X[:, 0] * X[:, 1] + np.nan_to_num(X[:, 2], nan=1) - 1.5)
    y = rng.random(3000) < chance
    model = SSIClassifier().fit(X[:1000], y[:1000])
    loss = log_loss(y[1000:], model.predict_proba(X[1000:]))
    assert loss < 1.08 * log_loss(y[1000:], chance[1000:])
    assert model.cv_error_ == pytest.approx(loss, rel=0.1)


def test_default_finds_no_signal_in_noise():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"flag": rng.random(400) < 0.5}), rng.random(400) < 0.3
    assert SSIClassifier().fit(X, y).predict_proba(X)[:, 1] == pytest.approx(y.mean(), abs=0.05)


def test_coefficients_give_the_log_odds_of_the_second_class(applicants):
    X, y = applicants(200)
    X = X.drop(columns="region")
    model = SSIClassifier(SSIImputer(tau=1.0)).fit(X, y > 0)
    odds = model.imputer_.transform(X) @ model.coef_ + model.intercept_
    assert model.predict_proba(X)[:, 1] == pytest.approx(expit(odds))


def test_coefficients_have_a_column_for_each_of_three_classes(applicants):
    X, y = applicants(200)
    X = X.drop(columns="region")
    model = SSIClassifier(SSIImputer(tau=1.0)).fit(X, pd.qcut(y, 3, ["low", "mid", "high"]))
    scores = model.imputer_.transform(X) @ model.coef_ + model.intercept_
    assert list(scores) == list(model.classes_) == ["high", "low", "mid"]
    np.testing.assert_allclose(model.predict_proba(X), softmax(scores, axis=1))


@FORMS
def test_class_that_one_row_has_keeps_its_column(imputer, applicants):
    X, y = applicants(60)
    labels = np.where(np.arange(60) == 0, "rare", np.where(y > 0, "high", "low"))
    probabilities = SSIClassifier(imputer).fit(X, labels).predict_proba(X)
    assert probabilities.shape == (60, 3)
    assert probabilities.sum(axis=1) == pytest.approx(1)
    assert probabilities[:, 2].mean() < 0.1


@pytest.mark.parametrize(("dtype", "kind"), [("boolean", "b"), ("Int64", "i"), ("float64", "f")])
def test_labels_with_gaps_come_back_in_their_own_type(dtype, kind, applicants):
    X, y = applicants(40)
    labels = (y > 0).astype(dtype).mask(np.arange(40) < 5)
    assert SSIClassifier().fit(X, labels).predict(X).dtype.kind == kind


def test_single_class_is_refused(applicants):
    X, _ = applicants(10)
    with pytest.raises(ValueError, match="1 class"):
        SSIClassifier().fit(X, ["paid"] * 10)
