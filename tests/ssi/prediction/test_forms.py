"""A predictor needs only its model, its fit and a line in `FORMS`."""

from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.base import clone

from ssi import SSIImputer, SSIRegressor, load, save, storage
from ssi.forgetting import FittedRows, forget
from ssi.prediction.folds import scored_rows
from ssi.prediction.forms import FORMS, Form
from ssi.prediction.training import FittedForm


@dataclass(frozen=True)
class AgeModel:
    slope: float
    forgotten: int = 0

    def scores(self, rows):
        return self.slope * rows.filled[:, :1]

    def contributions(self, rows, typical, direction):
        filled = np.zeros(rows.filled.shape)
        filled[:, 0] = self.slope * (rows.filled[:, 0] - typical[:, 0].mean())
        return filled, np.zeros(filled.shape)

    def forget(self, leaving):
        return AgeModel(self.slope, len(leaving.rows))


def fit_age(training, folds):
    scored, imputer = scored_rows(folds), clone(training.imputer).fit(training.X)
    return FittedForm(imputer, AgeModel(2.0), None, scored, 2 * training.values[scored, :1])


def test_new_form_predicts_explains_forgets_and_is_saved(applicants, monkeypatch, tmp_path):
    monkeypatch.setitem(FORMS, "age", Form(fit_age, takes_imputer=True))
    monkeypatch.setitem(storage._CLASSES, "age-model", AgeModel)
    monkeypatch.setitem(storage._TAGS, AgeModel, "age-model")
    X, y = applicants(40)
    fitted = SSIRegressor(SSIImputer(tau=1), form="age").fit(X, y)
    save(forget(fitted, FittedRows(X, y, np.arange(40) < 3)), tmp_path)
    loaded = load(tmp_path)
    assert loaded.model_.forgotten == 3
    assert loaded.predict(X) == pytest.approx(2 * X["age"].to_numpy())
    contributions = loaded.contributions(X)
    assert (contributions["age"] + contributions["baseline"] - 2 * X["age"]).abs().max() < 0.01


@pytest.mark.parametrize(
    ("imputer", "form", "message"),
    [
        (None, "forest", "one of linear, flexible"),
        (None, "linear", "takes an imputer"),
        (SSIImputer(), "flexible", "takes no imputer"),
    ],
)
def test_form_must_be_listed_and_agree_with_the_imputer(imputer, form, message, applicants):
    with pytest.raises(ValueError, match=message):
        SSIRegressor(imputer, form=form).fit(*applicants(10))
