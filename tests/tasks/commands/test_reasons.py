"""What a model makes of a joined row: its reasons, and cells that do not apply."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ssi import SSIClassifier, SSIImputer, SSIRegressor
from ssi.serving import Model
from tasks.modelling.evaluation import fit_model
from tests.lender import Lender

SETTINGS = """
name: lender
key: id
response: {path: people.csv, column: default, type: category, positive: bad}
sources:
  form:
    path: people.csv
    columns:
      income: number
      owns: {type: category, levels: [house, nothing, castle]}
      debt: {type: number, applies_if: {owns: house}}
  bureau:
    path: bureau.csv
    columns:
      late: {type: number, codes: {-7: never late}}
      trades: number
  cards: {path: cards.csv, absent: none, columns: {cap: number}}
"""
USUAL = {"income": 0, "owns": "house", "debt": 1, "late": 1, "trades": 0, "cap": 1}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """The thin files, which the bureau does not know, default far more often."""
    random, n = np.random.default_rng(0), 600
    people = pd.DataFrame(random.normal(size=(n, 2)), columns=["income", "trades"])
    people[["debt", "late", "cap"]] = random.uniform(0, 2, (n, 3))
    is_thin, never_late, owns, has_card = random.random((4, n)) < [[0.3], [0.4], [0.6], [0.5]]
    odds = -1.5 * people.income + np.where(is_thin, 3, -2.5 * never_late) - 2 * owns + 0.5
    people = people.assign(
        id=range(n),
        owns=np.where(owns, "house", "nothing"),
        debt=people.debt.where(owns),
        late=people.late.mask(never_late, -7),
        default=np.where(random.logistic(size=n) < odds, "bad", "good"),
    )
    lender = Lender(tmp_path_factory.mktemp("reasons")).configure(SETTINGS)
    for name, rows in {
        "people": people,
        "bureau": people[~is_thin],
        "cards": people[has_card],
    }.items():
        lender.write(f"{name}.csv", rows)
    return fit_model(lender.project.config, lender.records(0), None)


def told(model, **cells):
    return model.predict([USUAL | cells], {"reasons": True}).iloc[0]


def reasons(row):
    return dict(
        zip(row.filter(like="reason_").dropna(), row.filter(like="effect_").dropna(), strict=True)
    )


def test_effects_are_on_the_positive_class_although_it_sorts_first(model):
    assert (model.classes[0], model.effects_on) == ("bad", "the log odds of 'bad'")
    poor = told(model, income=-2.5)
    assert (poor.reason_1, poor.effect_1 > 1) == ("income", True)


def test_absent_source_is_one_reason_and_its_columns_are_none(model):
    found = reasons(told(model, late=None, trades=None))
    assert found["bureau (absent)"] > 0.5
    assert not [name for name in found if name.startswith(("late", "trades"))]


def test_no_reason_names_a_cell_that_the_row_did_not_give(model):
    random = np.random.default_rng(0)
    rows = pd.DataFrame([USUAL] * 100).mask(random.random((100, len(USUAL))) < 0.4)
    rows.loc[::5, "owns"], rows.loc[1::5, "late"] = "nothing", -7
    given = model.read(rows).covariates.notna()
    found = model.predict(rows, {"reasons": True}).filter(like="reason_").stack().dropna()
    named = [(row, name) for (row, _), name in found.items() if not name.endswith("(absent)")]
    assert 100 < len(named) < len(found)
    assert all(given.loc[place] for place in named)


def test_cell_that_does_not_apply_is_told_by_its_cause(model):
    found = reasons(told(model, late=-7, owns="nothing", debt=None))
    assert found["late_code"] < 0 < found["owns"]
    assert not [name for name in found if name.startswith("debt") or name == "late"]


@pytest.mark.parametrize(("adverse", "sign"), [("high", 1), ("low", -1)])
def test_adverse_keeps_one_direction_with_the_largest_first(model, adverse, sign):
    cells = {"income": -2, "late": -7}
    assert set(np.sign(list(reasons(told(model, **cells)).values()))) == {-1, 1}
    effects = [
        sign * effect for effect in reasons(told(replace(model, adverse=adverse), **cells)).values()
    ]
    assert effects == sorted(effects, reverse=True)
    assert min(effects) > 0


def test_adverse_without_a_class_to_speak_of_is_refused_only_for_reasons(model):
    unsure = replace(model, adverse="high", positive=None)
    assert len(unsure.predict([USUAL])) == 1
    with pytest.raises(ValueError, match=r"Set response\.positive to 'bad' or 'good'"):
        told(unsure)
    X = pd.DataFrame({"x": np.arange(30.0)})
    three = SSIClassifier(SSIImputer(tau=1)).fit(X, np.repeat(list("abc"), 10))
    with pytest.raises(ValueError, match="a number or two classes"):
        Model(three, {"x": None}, adverse="low").predict(X, {"reasons": True})


def test_reasons_do_not_depend_on_the_batch_or_its_labels(model):
    rows = pd.DataFrame(
        [USUAL, USUAL | {"income": 2, "cap": None}, USUAL | {"late": None}], [7] * 3
    )
    alone = [model.predict(rows.iloc[[at]], {"reasons": True}) for at in range(3)]
    together = model.predict(rows, {"reasons": True})
    pd.testing.assert_frame_equal(pd.concat(alone), together, atol=1e-5)


def test_top_reason_is_the_true_one_in_a_linear_model():
    random = np.random.default_rng(0)
    X, slopes = pd.DataFrame(random.normal(size=(800, 5)), columns=list("abcde")), [3, -2, 2, 1, 0]
    predictor = SSIRegressor(SSIImputer(tau=1)).fit(X, X @ slopes + random.normal(size=800))
    found = Model(predictor, dict.fromkeys(X)).predict(X, {"reasons": True})
    assert (found.reason_1 == (X * slopes).abs().idxmax(axis=1)).mean() > 0.9


def test_empty_cell_means_no_card_and_a_bad_one_leaves_that_unknown(model):
    rows = [USUAL | {"cap": cap} for cap in (1, None, "12k")]
    assert model.read(rows).covariates.rows_in_cards.tolist() == ["some", "none", np.nan]


def test_value_that_does_not_apply_and_a_level_never_fitted_have_warnings(model):
    assert (
        told(model, owns="nothing", debt=5).warnings == "debt: does not apply, so it was not used"
    )
    assert told(model, owns="nothing", debt=0, late=-7).warnings == ""
    with pytest.warns(UserWarning, match="castle"):
        castle = told(model, owns="castle", debt=None)
    assert castle.warnings == "owns: is a level that the model has not seen"
    assert "owns" not in reasons(castle)
