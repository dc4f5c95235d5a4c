import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from sklearn.impute import SimpleImputer

from ssi import SSIClassifier, SSIImputer, SSIRegressor, load
from ssi.prediction import folds
from ssi.prediction.flexible import format_1
from ssi.prediction.flexible.kernel import MaternKernel
from tests.ssi.saved_models import SAVED

BLIND = SSIImputer(tau=1.0, use_response=False)
RELEASED = ["default_regressor", "default_classifier", "linear_regressor", "served_classifier"]


def explained_score(model, X):
    if isinstance(model, SSIRegressor):
        return model.predict(X)
    shares = model.predict_proba(X)
    return logit(shares[:, 1] if shares.shape[1] == 2 else shares.max(axis=1))


def released(name):
    model = load(SAVED / "format-1" / name)
    return getattr(model, "predictor", model), pd.read_csv(SAVED / "format-1/rows.csv")


@pytest.mark.parametrize("imputer", [None, BLIND], ids=repr)
@pytest.mark.parametrize("n_classes", [0, 2, 3])
def test_rows_add_up_whatever_their_batch(imputer, n_classes, applicants):
    X, y = applicants(250)
    if n_classes:
        model = SSIClassifier(imputer).fit(X, pd.qcut(y, n_classes, labels=False))
    else:
        model = SSIRegressor(imputer).fit(X, y.clip(lower=0))
    new = applicants(40, seed=1)[0].reindex([*X.index[:40], "stranger"])
    found = model.contributions(new)
    assert list(found) == [*X, "baseline"]
    assert found.index.equals(new.index)
    np.testing.assert_allclose(found.sum(axis=1), explained_score(model, new), atol=1e-8)
    assert found["baseline"].round(8).nunique() <= max(n_classes, 2)
    alone = pd.concat([model.contributions(new[row : row + 1]) for row in (0, 7, 40)])
    np.testing.assert_allclose(alone, found.iloc[[0, 7, 40]], atol=1e-5)
    assert model.contributions(new[:0]).shape == (0, 5)


@pytest.fixture(scope="module", params=["default", "large", "linear"])
def lender(request):
    """The bureau's `debt` follows `spend`, which does not matter itself. No `bank` costs 3."""
    rng = np.random.default_rng(0)
    age, spend, bank, own, noise = rng.normal(size=(5, 1500))
    X = pd.DataFrame({"age": age, "spend": spend, "debt": spend + own / 2, "bank": bank})
    X["bank"] = X["bank"].mask(rng.random(1500) < 0.3)
    y = age - 2 * X["debt"] + X["bank"].fillna(-3) + noise / 3
    X["debt"] = X["debt"].mask(rng.random(1500) < 0.4)
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "large":
            patch.setattr(folds, "_MOST_ROWS_FOR_ALL_FOLDS", 100)
        imputer = SSIImputer(tau=3.0, use_response=False) if request.param == "linear" else None
        return SSIRegressor(imputer).fit(X, y)


def effects_of(model, **cells):
    row = pd.DataFrame([{"age": 0.0, "spend": 0.0, "debt": 0.0, "bank": 0.0} | cells])
    return model.contributions(row).iloc[0].drop("baseline").tolist()


def test_complete_row_gets_its_columns_true_effects(lender):
    found = effects_of(lender, age=1.5, spend=1.0, debt=1.0, bank=-0.5)
    assert found == pytest.approx([1.5, 0, -2, -0.5], abs=0.3)


def test_effect_of_an_imputed_value_goes_to_the_value_that_it_followed(lender):
    found = effects_of(lender, age=1.0, spend=1.0, debt=np.nan)
    assert found == pytest.approx([1, -2, 0, 0], abs=0.35)


def test_absent_column_has_the_effect_of_its_absence(lender):
    sees_gaps = lender.imputer is None
    assert effects_of(lender, bank=np.nan) == pytest.approx([0, 0, 0, -3 * sees_gaps], abs=0.3)


@pytest.mark.parametrize("name", RELEASED)
def test_released_model_gives_contributions(name):
    model, rows = released(name)
    found = model.contributions(rows)
    np.testing.assert_allclose(found.sum(axis=1), explained_score(model, rows), atol=1e-8)
    assert (found.drop(columns="baseline").std() > 0).all()


@pytest.mark.parametrize("name", RELEASED[:2])
def test_released_model_is_explained_through_the_same_scores(name):
    model, rows = released(name)
    rows = model._rows(rows)
    scores = np.mean([member._scores(rows) for member in model.model_], axis=0)
    ensemble = format_1.as_ensemble(model.model_, model.schema_.n_levels)
    assert ensemble.boosters
    np.testing.assert_allclose(ensemble.scores(rows), scores if "regr" in name else np.diff(scores))


def test_kernel_effects_add_up_and_spare_a_direction_that_did_not_move():
    rng = np.random.default_rng(0)
    kernel, heights = (
        MaternKernel(np.array([1, 0.5, 2]), rng.normal(size=(9, 3))),
        rng.normal(size=9),
    )
    rows, others = rng.normal(size=(2, 4, 3)) * [1, 1, 0]
    others[0] = rows[0]
    change = (kernel.similarities(rows) - kernel.similarities(others).mean(axis=0)) @ heights
    effects = kernel.effects(rows, others, heights)
    assert effects.sum(axis=1) == pytest.approx(change)
    assert not effects[:, 2].any()


def test_covariate_named_baseline_keeps_its_name():
    X = pd.DataFrame({"baseline": np.arange(20.0)})
    found = SSIRegressor(BLIND).fit(X, 2 * X["baseline"]).contributions(X[-1:])
    assert dict(found.iloc[0]) == pytest.approx({"baseline": 19, "baseline_": 19})


def test_imputer_that_adds_columns_is_refused(applicants):
    X, y = applicants(50)
    model = SSIRegressor(SimpleImputer(add_indicator=True)).fit(X[["age", "debt"]], y)
    with pytest.raises(ValueError, match="adds, drops or renames"):
        model.contributions(X)
