import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from ssi import pooled_logit, pooled_ols
from tasks.modelling.assessment.outcome import Outcome
from tasks.modelling.assessment.scored import Scored
from tasks.modelling.assessment.tipping import SHIFTS, Refits
from tasks.modelling.assessment.worth import worth
from tasks.modelling.evaluation import fit_model
from tasks.modelling.findings import Coefficient


@pytest.mark.parametrize("is_category", [False, True])
def test_a_source_is_worth_what_a_fit_without_it_loses(make_records, is_category):
    """Noise comes with the useful source. Hiding it alone would make its people look absent."""
    rng = np.random.default_rng(0)
    own, useful, noise = rng.normal(size=(3, 1500))
    has = rng.random(1500) < 0.5
    signal = own + np.where(has, 1.5 * useful + 1.5, -1.5)
    blocks = {
        "app": {"own": own},
        "bureau": {"useful": np.where(has, useful, np.nan)},
        "social": {"noise": np.where(has, noise, np.nan)},
    }
    classes = np.where(rng.random(1500) < expit(signal), "yes", "no")
    response = classes if is_category else signal + rng.normal(size=1500)
    config, records = make_records(blocks, response)
    model = fit_model(config, records.training(), None)
    scored = Scored.of(records.testing(), model)
    _, bureau, social = worth(config, records, Outcome.of(config, records), model, scored)

    del blocks["bureau"]
    config, without = make_records(blocks, response)
    testing = without.take(without.held_out & has)
    refit = fit_model(config, without.training(), None).losses(testing.covariates, testing.target)
    assert bureau.rows == len(testing)
    assert bureau.error_without == pytest.approx(refit.mean(), rel=0.07)
    assert bureau.saving.sign == 1
    assert abs(social.saving.value) < 0.05


def test_a_source_that_other_columns_can_replace_is_worth_little(make_records):
    """The model leans on `score`, and learns its formula only when it is fitted without it."""
    rng = np.random.default_rng(0)
    a, b, c, noise = rng.normal(size=(4, 10_000))
    blocks = {"app": {"a": a, "b": b, "c": c}, "bureau": {"score": a * b + np.abs(c)}}
    config, records = make_records(blocks, 2 * blocks["bureau"]["score"] + noise)
    model = fit_model(config, records.training(), None)
    scored = Scored.of(records.testing(), model)
    app, bureau = worth(config, records, Outcome.of(config, records), model, scored)
    assert (app.is_refitted, bureau.is_refitted) == (False, True)

    config, without = make_records({"app": blocks["app"]}, records.response)
    testing = without.testing()
    refit = fit_model(config, without.training(), None).losses(testing.covariates, testing.target)
    assert bureau.error_without == pytest.approx(refit.mean(), rel=0.02)
    assert bureau.saving.value < 0.1


def test_the_only_source_is_worth_the_gain_over_the_average(make_records):
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    config, records = make_records({"app": {"x": x}}, 2 * x + noise)
    model = fit_model(config, records.training(), None)
    scored = Scored.of(records.testing(), model)
    [app] = worth(config, records, Outcome.of(config, records), model, scored)
    assert app.error_without == pytest.approx(scored.target.var(), rel=0.1)


def shifted(X, y, pooled, is_logistic=False, share=1.0):
    terms = [Coefficient(term, *row) for term, row in pooled.iterrows()]
    refits = Refits.draw(X, np.asarray(y, float), is_logistic, seed=0)
    return {
        found.term: found for found in refits.shifted_terms(100 * X[["x"]].isna(), terms, share)
    }


@pytest.mark.parametrize("is_logistic", [False, True])
def test_coefficients_move_as_they_would_if_the_hidden_values_were_shifted(is_logistic):
    rng = np.random.default_rng(0)
    x, young = 100 * rng.normal(size=4000), rng.random(4000) < 0.5
    signal = 0.01 * x + 0.3 * young
    y = rng.random(4000) < expit(signal) if is_logistic else signal + rng.normal(size=4000)
    hidden, pool = young & (rng.random(4000) < 0.7), pooled_logit if is_logistic else pooled_ols
    X = pd.DataFrame({"x": np.where(hidden, np.nan, x), "young": 1.0 * young})
    pooled = pool(X, y, random_state=0)
    found = shifted(X, y, pooled, is_logistic)
    assert found["young"].estimates[2] == pooled.estimate["young"]
    for shift, slope, level in zip(
        SHIFTS, found["x"].estimates, found["young"].estimates, strict=True
    ):
        truth = pool(X.assign(x=x + shift * 100 * hidden), y).estimate
        assert (100 * slope, level) == pytest.approx((100 * truth["x"], truth["young"]), abs=0.08)
    assert list(found) == ["young", "x"]
    assert 0 < found["young"].tips_at < 0.5
    assert found["x"].tips_at is None
    assert shifted(X, y, pooled, is_logistic, share=0.01)["young"].tips_at is None


@pytest.mark.filterwarnings("ignore:The terms")
def test_a_term_that_separates_the_classes_is_not_shifted():
    rng = np.random.default_rng(0)
    x, flagged = 100 * rng.normal(size=400), rng.random(400) < 0.06
    y = flagged | (rng.random(400) < expit(x / 100 - 2))
    X = pd.DataFrame({"x": x, "flagged": 1.0 * flagged})
    X.loc[np.flatnonzero(flagged)[:2], "x"] = np.nan
    pooled = pooled_logit(X, y, random_state=0)
    found = shifted(X, y, pooled, is_logistic=True)
    assert (found["flagged"].estimates, found["flagged"].tips_at) == ((), None)
    assert found["x"].estimates == pytest.approx([pooled.estimate["x"]] * 5, rel=0.02)
