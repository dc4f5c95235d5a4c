"""A cell that does not apply is never imputed, is no donor, and is a fact that predictions use."""

import numpy as np
import pandas as pd
import pytest

from expectations.validator import Validator
from ssi import AdaptiveSSIImputer, SSIImputer, load, save
from ssi.applicability.conditions import Applicability, Condition
from ssi.applicability.imputer import with_applicability
from ssi.evaluation.peers import MeanPeer
from ssi.relations import NotApplicableWarning
from tasks.common.errors import DataError
from tasks.compare import _try_method
from tasks.modelling.evaluation import fit_model, reported_trial
from tasks.modelling.fit import published_table
from tasks.modelling.validation import check_imputed, require
from tasks.records.census import Census
from tasks.regress import _coefficients
from tests.lender import Lender

SETTINGS = """
name: lender
key: id
response: {path: people.csv, column: loss}
sources:
  people:
    path: people.csv
    columns:
      income: number
      owns: category
      debt: {type: number, applies_if: {owns: [house, flat]}}
  bureau:
    path: bureau.csv
    columns:
      late: {type: integer, min: 0, codes: {-7: never late, -8: no trade}}
  cards:
    path: cards.csv
    absent: none
    columns: {cap: number}
"""
EFFECTS = {"never late": -3, "no trade": 2}
N = 500


def validate_imputed(records, filled, imputer):
    outcome = check_imputed(records, filled, imputer, Census([records]).extents)
    require(Validator().record([outcome]))


@pytest.fixture(scope="module")
def people():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"id": [f"{n:03d}" for n in range(N)], "income": random.normal(size=N)})
    table["owns"] = np.where(table.income + random.normal(size=N) > 0, "house", "nothing")
    table["debt"] = np.where(table.owns == "house", random.uniform(50, 60, N), 0)
    table["late"] = random.choice([-7, -8, 0], N, p=[0.5, 0.2, 0.3])
    table["late"] = table.late.mask(table.late == 0, random.integers(20, 60, N))
    table["cap"] = np.where(random.random(N) < 0.4, random.uniform(1, 2, N), np.nan)
    effect = table.late.map({-7: EFFECTS["never late"], -8: EFFECTS["no trade"]})
    table["loss"] = (
        table.income + effect.fillna(0.05 * (table.late - 40)) + random.normal(0, 0.3, N)
    )
    table["in_bureau"] = random.random(N) < 0.75
    table.loc[random.random(N) < 0.15, "owns"] = None
    table.loc[(random.random(N) < 0.3) | (table.owns.isna() & (table.debt == 0)), "debt"] = np.nan
    return table


@pytest.fixture(scope="module")
def lender(tmp_path_factory, people):
    lender = Lender(tmp_path_factory.mktemp("lender")).configure(SETTINGS)
    lender.write("people.csv", people)
    lender.write("bureau.csv", people[people.in_bureau])
    lender.write("cards.csv", people.dropna(subset="cap"))
    return lender


@pytest.fixture(scope="module")
def config(lender):
    return lender.project.config


@pytest.fixture(scope="module")
def records(lender):
    return lender.records(0)


@pytest.fixture(scope="module", params=[None, SSIImputer(tau=0.5)], ids=["flexible", "linear"])
def model(request, config, records):
    return fit_model(config, records, request.param)


@pytest.mark.filterwarnings("error::ssi.relations.NotApplicableWarning")
@pytest.mark.parametrize("inner", [SSIImputer(tau=0.5), AdaptiveSSIImputer(random_state=0)])
def test_only_what_applies_is_imputed_and_only_from_values(records, people, inner, tmp_path):
    imputer = with_applicability(records.applicability, inner)
    filled = imputer.fit_transform(records.covariates, records.target)
    assert filled.debt.notna().tolist() == (filled.owns == "house").tolist()
    assert filled.late.notna().tolist() == (filled.late_code == "has a value").tolist()
    assert filled.cap.notna().tolist() == people.cap.notna().tolist()
    assert (filled.debt.min() >= 50, filled.late.min() >= 20) == (True, True)
    assert set(filled.owns[people.owns.isna()]) == {"house", "nothing"}
    validate_imputed(records, filled, imputer)

    save(imputer, tmp_path)
    some = slice(0, 30)
    cells = load(tmp_path).explain(records.covariates[some], records.target[some])
    was_imputed = (records.covariates.isna() & filled.notna())[some].stack()
    assert set(zip(cells.row, cells.column, strict=True)) == set(was_imputed[was_imputed].index)
    for cell in cells[cells.column.isin(["debt", "late"])].itertuples():
        assert records.covariates[cell.column].iloc[cell.donors].notna().all()


def test_only_a_condition_that_was_found_and_not_declared_is_warned_of():
    random, name = np.random.default_rng(0), "it's a \\ debt, " + "long " * 20
    owns, drives = random.random((2, 300)) < 0.5
    X = pd.DataFrame({"owns": owns, "drives": drives}).map({True: "yes", False: "no"}.get)
    X[name], X["miles"] = np.where([owns, drives], random.uniform(1, 9, (2, 300)), np.nan)
    declared = Applicability.of([Condition(name, "owns", ("yes",))])
    with pytest.warns(NotApplicableWarning) as caught:
        with_applicability(declared, SSIImputer(tau=1, rules=True)).fit_transform(X)
    assert ["miles" in str(warning.message) for warning in caught] == [True]


def test_validation_refuses_a_filled_cell_that_does_not_apply(records):
    imputer = MeanPeer()
    filled = imputer.fit_transform(records.covariates)
    with pytest.raises(DataError, match="cap is empty just where it does not apply"):
        validate_imputed(records, filled, imputer)


def test_missing_rate_counts_only_what_is_unknown(records, people):
    debts = people.debt.isna() & (people.owns != "nothing")
    gaps = people.owns.isna().sum() + debts.sum() + 2 * (~people.in_bureau).sum()
    assert Census([records]).missing_rate == pytest.approx(gaps / records.covariates.size)


def test_trial_hides_in_the_shape_of_the_unknown_cells(config, records):
    hidden = reported_trial(config, records).hidden
    assert hidden.late.any()
    assert not hidden.cap.any()
    assert not (hidden & records.covariates.isna()).any(axis=None)


def test_meaning_of_a_code_reaches_the_prediction(model, records):
    miss = model.predict(records.covariates).prediction - records.response
    # The linear model takes an imputed code for a true one, which flattens the effects of 2 and 3.
    allowed = 0.15 if model.predictor.imputer is None else 0.4
    assert miss.groupby(records.covariates.late_code).mean().abs().max() < allowed


def test_record_scores_alike_from_the_published_table_and_from_a_joined_file(
    model, records, people, tmp_path
):
    filled = with_applicability(records.applicability, MeanPeer()).fit_transform(records.covariates)
    table = published_table(records, filled, model)
    whole = ~table.filter(like="_imputed").any(axis=1)
    assert not table.cap_imputed.any()
    save(model, tmp_path)
    assert load(tmp_path).predict(table[whole]).prediction.tolist() == pytest.approx(
        table.prediction[whole].tolist()
    )
    joined = people[["income", "owns", "debt", "cap"]].assign(late=people.late[people.in_bureau])
    assert model.predict(joined).prediction.tolist() == pytest.approx(table.prediction.tolist())
    without = model.predict(joined.drop(columns="cap"))
    assert without.prediction.equals(model.predict(joined.assign(cap=np.nan)).prediction)
    assert without.warnings.str.contains("cap: no such column was given").all()


def test_coefficients_give_the_slope_where_it_applies_and_each_code_its_effect(config, records):
    terms = {
        found.term: found
        for found in _coefficients(config, records, fit_model(config, records, MeanPeer()))
    }
    assert terms["late"].low < 0.05 < terms["late"].high
    for meaning, effect in EFFECTS.items():
        assert terms[f"late_code={meaning}"].estimate == pytest.approx(effect, abs=0.25)


def test_comparison_keeps_the_codes_apart(config, records):
    result = _try_method(config, records, "mean")
    assert result.metrics["prediction_error"] < 0.5 * records.response.var()


def test_empty_reason_beside_empty_cells_is_unknown_and_says_so(model, records):
    [presence] = model.applicability.presences
    rows = records.covariates[records.covariates[presence.reason] == "none"].head(2)
    answers = model.predict(rows.assign(**{presence.reason: ["none", None]}))
    assert ["counts as unknown" in warning for warning in answers.warnings] == [False, True]


@pytest.mark.parametrize(("written", "is_warned"), [(3, True), (0, False)])
def test_chain_of_conditions_says_how_many_values_it_discards(tmp_path, written, is_warned):
    columns = {
        "lately": "category",
        "ever": {"type": "category", "applies_if": {"lately": ["no"]}},
        "drinks": {"type": "integer", "applies_if": {"ever": ["yes"]}},
    }
    settings = {"name": "survey", "key": "id", "response": {"path": "t.csv", "column": "y"}}
    lender = Lender(tmp_path).configure(
        settings | {"sources": {"form": {"path": "t.csv", "columns": columns}}}
    )
    answers = [("yes", None, written), ("no", "yes", 2), ("no", "no", None)] * 30
    table = pd.DataFrame(answers, columns=list(columns))
    lender.write("t.csv", table.assign(id=range(90), y=np.arange(90) % 7))
    found = [text for text in lender.records(0).warnings if "discards 30 values" in text]
    assert len(found) == is_warned
