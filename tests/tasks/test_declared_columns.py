"""Derived columns, roles, labels and bounds are obeyed in the table, the draws and the model."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, roc_auc_score

from ssi import load, save
from ssi_pipeline import Project, UsageError
from tasks.modelling.definitions import redefinitions
from tasks.modelling.evaluation import fit_model
from tasks.modelling.findings import Findings
from tasks.modelling.fit import observed_cells
from tests.lender import Lender

SETTINGS = """
name: lender
key: id
decided: applied
imputation: {method: adaptive, draws: 2}
prediction: {model: flexible}
response: {path: people.csv, column: default, type: category, positive: "yes"}
sources:
  form:
    path: people.csv
    columns:
      applied: date
      payment: number
      title: {type: category, role: input}
      birth_number: {type: integer, role: input}
      owns: category
      debt: {type: number, applies_if: {owns: house}}
      enquiries: {type: number, min: 0}
  bureau:
    path: bureau.csv
    columns:
      income: {type: number, label: Monthly income}
      tax: {type: number, role: auxiliary}
derived:
  burden: payment / income
  leverage: debt / income
  doctor: title == 'Dr'
  born: {value: "applied - date(1900 + birth_number // 10000, birth_number // 100 % 50, birth_number % 100)", role: input}
  age: {value: born // 365.25, type: integer}
  sex: {value: "'F' if birth_number // 100 % 100 > 50 else 'M'", role: monitor}
  weight: {value: "4 if default == 'no' else 1", role: weight}
"""  # noqa: E501
DAY = "2026-03-01"


@pytest.fixture(scope="module")
def people():
    """One good loan in four is kept. `rate` is the share of defaults before that."""
    random, n = np.random.default_rng(0), 2000
    born = pd.Timestamp(1960, 1, 1) + pd.to_timedelta(random.integers(0, 14_000, n), "D")
    table = pd.DataFrame({"id": np.arange(n), "applied": "2025-06-15", "born": born})
    table["sex"], table["owns"] = random.choice(["F", "M"], n), random.choice(["house", "no"], n)
    table["title"] = random.choice(["Dr", "Mx", "Prof"], n)
    table["birth_number"] = born.strftime("%y%m%d").astype(int) + 5000 * (table.sex == "F")
    table["income"], table["payment"] = random.lognormal([8, 6], 0.3, (n, 2)).round(2).T
    table["tax"] = (table.income * random.normal(0.2, 0.005, n)).round(2)
    table["debt"] = random.uniform(1, 9, n).round(2) * np.where(table.owns == "house", 1, np.nan)
    table["truth"] = random.lognormal(0, 0.5, n).round(3)
    table["enquiries"] = table.truth.astype(object).mask(table.truth < 0.6, "<0.6")
    risk = 2.5 * np.log(table.payment / table.income) + 3.2 + random.logistic(size=n)
    table["default"], table["rate"] = np.where(risk > 0, "yes", "no"), np.mean(risk > 0)
    table = table[(risk > 0) | (random.random(n) < 0.25)].reset_index(drop=True)
    table.loc[::7, "income"], table.loc[:3, "birth_number"] = np.nan, np.nan
    return table.assign(id=table.id.astype(str).str.zfill(4))


@pytest.fixture(scope="module")
def lender(tmp_path_factory, people):
    lender = Lender(tmp_path_factory.mktemp("lender")).configure(SETTINGS)
    lender.write("people.csv", people)
    lender.write("bureau.csv", people[people.index % 5 > 0])
    return lender


@pytest.fixture(scope="module")
def folder(lender):
    summary = Project(lender.folder).run(DAY, draft=True)
    assert (summary.error, summary.attention, summary.warnings) == (None, (), ())
    return lender.project.draft_folder


@pytest.fixture(scope="module")
def table(folder):
    return pd.read_parquet(folder / "imputed.parquet")


@pytest.fixture(scope="module")
def model(lender, tmp_path_factory):
    fitted = fit_model(lender.project.config, lender.records(0), None)
    save(fitted, folder := tmp_path_factory.mktemp("model"))
    return load(folder)


@pytest.fixture(scope="module")
def rows(people):
    return people.assign(income=people.income.where(people.index % 5 > 0))


def test_birth_number_gives_age_and_sex_and_is_itself_in_no_output(folder, table, people):
    born = people.born.dt
    age = 2025 - born.year - (born.month * 100 + born.day > 615)
    assert (table.age[4:] == age[4:]).mean() > 0.995  # A year of 365.25 days errs on a birthday.
    assert table.age_imputed.tolist() == people.birth_number.isna().tolist()
    held_out = pd.read_parquet(folder / "held_out.parquet").dropna().merge(people, on="id")
    assert held_out.sex_x.tolist() == held_out.sex_y.tolist()
    for file in folder.glob("*.parquet"):
        assert not {"birth_number", "title", "born"} & set(pd.read_parquet(file))


def test_derived_column_follows_the_imputed_cells_in_the_table_and_the_draws(folder, table):
    draws = pd.read_parquet(folder / "draws.parquet")
    for filled in (table, draws):
        np.testing.assert_allclose(filled.burden, filled.payment / filled.income)
        np.testing.assert_allclose(filled.leverage, filled.debt / filled.income)
    assert table.income_imputed.any()
    assert table.burden_imputed.equals(table.income_imputed)
    assert table.leverage_imputed.equals(table.income_imputed & (table.owns == "house"))


def test_auxiliary_column_fills_others_and_no_model_sees_it(folder, table, people, model):
    has_tax = table.income_imputed & ~table.tax_imputed
    assert np.corrcoef(table.income[has_tax], people.tax[has_tax])[0, 1] > 0.95
    findings = Findings.from_json((folder / "findings.json").read_bytes())
    terms = {fitted.term for fitted in findings.prediction.coefficients}
    assert {"burden", "age", "doctor"} <= terms
    assert not {"tax", "weight"} & {*terms, *model.levels, *model.predictor.feature_names_in_}


def test_weights_undo_the_sampling_in_the_scores_and_the_figures(folder, table, people):
    rate, held_out = people.rate[0], pd.read_parquet(folder / "held_out.parquet")
    assert (people.default == "yes").mean() > 2 * rate
    assert np.average(table.probability_yes, weights=table.weight) == pytest.approx(rate, abs=0.02)
    findings = Findings.from_json((folder / "findings.json").read_bytes())
    figures = {name: one.value for name, one in findings.assessment.quality.figures.items()}
    scored = held_out.default == "yes", held_out.probability_yes
    assert figures["auc"] == pytest.approx(roc_auc_score(*scored, sample_weight=held_out.weight))
    loss = log_loss(*scored, sample_weight=held_out.weight)
    assert [figures["log_loss"], findings.prediction_score.error] == pytest.approx([loss] * 2)
    assert findings.assessment.mean_outcome.low < rate < findings.assessment.mean_outcome.high


def test_bound_is_imputed_and_drawn_within_it(folder, table, people):
    is_bound, draws = people.truth < 0.6, pd.read_parquet(folder / "draws.parquet")
    assert table.enquiries_imputed.equals(is_bound)
    assert set(table.enquiries_imputed_within[is_bound]) == {"<0.6"}
    assert table.enquiries[is_bound].mean() == pytest.approx(
        people.truth[is_bound].mean(), abs=0.03
    )
    given, first, second = draws.enquiries.to_numpy().reshape(3, -1)[:, is_bound]
    assert np.isnan(given).all()
    assert (first != second).all()
    assert 0 < min(*first, *second) <= max(*first, *second, *table.enquiries[is_bound]) < 0.6


def test_row_scores_alike_from_its_inputs_and_from_the_table(model, rows, table, lender):
    from_inputs = model.predict(rows.drop(columns=["default", "tax", "born"]))
    from_table = model.predict(observed_cells(table, lender.project.config.table_columns))
    for scores in (from_inputs, from_table):
        np.testing.assert_allclose(scores.probability_yes, table.probability_yes, rtol=1e-6)
        assert set(scores.warnings) == {""}


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"income": 0}, "burden: cannot be computed from these values"),
        ({"age": 5}, "age: differs from what its expression gives"),
        ({"applied": "15.06.2025"}, "applied: is not a date"),
        ({"payment": ">500"}, "payment: is a bound"),
        ({"birth_number": None}, "birth_number: no such column was given"),
    ],
)
def test_doubtful_row_gets_a_warning(model, rows, change, warning):
    row = rows[11:12].assign(**change).dropna(axis=1)
    assert warning in model.predict(row).warnings.item()


def test_report_uses_the_label_and_says_what_is_weighted(folder):
    page = (folder / "report.html").read_text("utf-8")
    assert "Monthly income" in page
    assert "are weighted by weight" in page


def test_response_without_a_weight_is_left_out_with_a_warning_unless_it_is_zero(tmp_path, people):
    settings = SETTINGS.replace("4 if default == 'no' else 1", "floor(debt / 2)")
    lender = Lender(tmp_path).configure(settings)
    lender.write("people.csv", people)
    lender.write("bureau.csv", people)
    records = lender.records(0)
    assert records.response.notna().equals(people.debt >= 2)
    assert records.warnings[0].startswith(f"The responses of {people.debt.isna().sum()} records")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("payment / income", "open(income)", "derived.burden: 'open.income.' is not allowed"),
        ("payment / income", "payment / incom", "'incom' is not .* Did you mean 'income'"),
        ("payment / income", "burden + 1", "made from itself"),
        ("payment / income", "default == 'no'", "the response, which only a weight may read"),
        ("payment / income", "sex == 'F'", "'sex' is a monitor, which no model may see"),
        ("burden:", "Income:", "'Income' is both a column of bureau and a derived column"),
        ("'no' else 1", "'no' else 1 / (sex == 'W')", "'W' is not one of its levels"),
        ("role: auxiliary", "role: weight", "'tax' and 'weight' both have role: weight"),
        ("type: integer}", "type: category}", "a category's values are text in quotes"),
    ],
)
def test_mistake_is_refused_when_the_settings_load(tmp_path, old, new, message):
    with pytest.raises(UsageError, match=message):
        _ = Lender(tmp_path).configure(SETTINGS.replace(old, new)).project


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("Monthly income", "Pay", ()),
        ("payment / income", "payment / income / 12", ("burden",)),
        ("role: input}\n      owns", "role: input, from: ssn}\n      owns", ("age",)),
        ("payment: number", "payment: {type: number, role: auxiliary}", ("the role of payment",)),
        ("4 if", "5 if", ("the weights",)),
    ],
)
def test_change_of_meaning_needs_a_new_model(lender, tmp_path, old, new, changed):
    now = Lender(tmp_path).configure(SETTINGS.replace(old, new)).project.config
    assert redefinitions(lender.project.config, now) == changed


def test_declared_flag_is_dropped_from_a_row_to_score(tmp_path, people, rows):
    settings = SETTINGS.replace("path: bureau.csv", "path: bureau.csv\n    flags: [e]")
    lender = Lender(tmp_path).configure(settings)
    lender.write("people.csv", people[:150])
    lender.write("bureau.csv", people[:150])
    model = fit_model(lender.project.config, lender.records(0), None)
    scores = model.predict(rows.loc[[8, 8]].assign(income=["3000", "3000 e"]))
    pd.testing.assert_series_equal(scores.iloc[1], scores.iloc[0])
