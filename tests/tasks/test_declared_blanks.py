"""`blank` and the ranges of `applies_if`: in the records, the filled table and new rows."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml

from ssi import SSIImputer, load, save
from ssi.applicability.imputer import inner_imputer, with_applicability
from tasks.common.errors import UsageError
from tasks.modelling.blanks import blank_warnings
from tasks.modelling.definitions import redefinitions
from tasks.modelling.evaluation import fit_model
from tasks.verdict.results import Results
from tests.lender import Lender

N = 300
COLUMNS = {
    "age": {"type": "integer"},
    "pension": {"type": "number", "applies_if": {"age": {"min": 65}}},
    "score": {"type": "number"},
    "late": {"type": "integer", "min": 0, "missing": [-999], "blank": "never late"},
    "job": {"type": "category", "blank": "no job"},
    "closed": {"type": "date", "blank": "still open"},
}


def configured(folder, **changes):
    columns = COLUMNS | changes
    form, bureau = ("age", "pension"), ("score", "late", "job", "closed")
    sources = {
        "form": {"path": "form.csv", "columns": {"on": "date", **{n: columns[n] for n in form}}},
        "bureau": {"path": "bureau.csv", "columns": {name: columns[name] for name in bureau}},
    }
    response = {"path": "form.csv", "column": "loss"}
    settings = {"name": "x", "key": "id", "decided": "on", "response": response, "sources": sources}
    return Lender(folder).configure(settings)


@pytest.fixture(scope="module")
def people():
    """Rows 0 to 5 have each kind of gap in `late`, and the last 50 are not in the bureau."""
    rng = np.random.default_rng(0)
    age, is_late = rng.integers(30, 90, N), rng.random(N) < 0.5
    table = pd.DataFrame({"id": [f"{n:03d}" for n in range(N)], "on": "2025-06-01", "age": age})
    table["pension"] = np.where((age >= 65) & (table.index % 7 > 0), rng.normal(900, 9, N), np.nan)
    table["age"] = table.age.astype("Int64").mask(table.index % 10 == 9)
    table["score"] = rng.normal(600, 40, N).round()
    table["late"] = np.where(is_late, rng.integers(1, 40, N).astype(str), "").astype(object)
    table.loc[:5, "late"] = ["", "NA", "-999", "soon", "?", "12"]
    table["job"] = rng.choice(["clerk", "none", ""], N)
    table["closed"] = rng.choice(["2025-01-01", "2025-03-01", ""], N)
    return table.assign(loss=3.0 * (table.late != "") + rng.normal(0, 0.3, N))


@pytest.fixture
def deliver(tmp_path, people):
    def deliver(**changes):
        lender = configured(tmp_path, **changes)
        lender.write("form.csv", people)
        lender.write("bureau.csv", people[:-50])
        return lender.project.config, lender.records(0)

    return deliver


def test_only_a_blank_in_a_delivered_row_does_not_apply(deliver, people):
    X = deliver()[1].covariates
    codes = X.late_code.astype(object).fillna("unknown")
    assert list(codes[:6]) == [*["never late"] * 2, *["unknown"] * 3, "has a value"]
    assert set(codes[-50:]) == {"unknown"}
    assert (X.job_code == "no job")[:-50].equals(people.job[:-50] == "")
    assert (X.closed_code == "still open")[:-50].equals(people.closed[:-50] == "")


def test_filled_table_keeps_the_declarations(deliver):
    config, records = deliver()
    imputer = with_applicability(records.applicability, SSIImputer(tau=0.5, rules=True))
    filled = imputer.fit_transform(records.covariates)
    assert filled.pension.notna().tolist() == (filled.age >= 65).tolist()
    implied = records.covariates.age.isna() & records.covariates.pension.notna()
    assert filled.age[implied].min() == 65
    for name in ("late", "job", "closed"):
        assert filled[name].notna().equals(filled[f"{name}_code"] == "has a value")
    assert list(blank_warnings(config, records, inner_imputer(imputer))) == []
    cells = imputer.explain(records.covariates[implied]).query("column == 'age'")
    assert cells.value.min() == 65


def test_new_rows_are_read_as_the_day_s_records_were(deliver, people, tmp_path):
    config, records = deliver()
    save(fit_model(config, records, SSIImputer(tau=0.5)), tmp_path / "model")
    model, rows = load(tmp_path / "model"), people[list(COLUMNS)].astype(object)
    rows["closed"] = records.covariates.closed
    rows.loc[N - 50 :, ["score", "late", "job"]] = None
    expected = model.predict(records.covariates).prediction
    assert model.predict(rows).prediction.tolist() == pytest.approx(expected.tolist())
    assert expected[:2].max() < 1 < 2 < expected[5]
    assert model.read(rows.drop(columns="late")).covariates.late_code.isna().all()
    young = model.predict(rows[5:6].assign(age=40, pension=900))
    assert young.warnings.item() == "pension: does not apply, so it was not used"


def test_warning_shows_a_line_that_ends_it(deliver):
    def warnings(**pension):
        config, records = deliver(pension={"type": "number", **pension})
        return [one.text for one in blank_warnings(config, records, SSIImputer())]

    [warning] = warnings()
    assert warning.startswith("'pension' is blank where 'age' is below 65")
    unknown, inapplicable = warning.split("`")[1::2]
    assert (unknown, inapplicable) == ("blank: unknown", "applies_if: {age: {min: 65}}")
    assert warnings(**yaml.safe_load(unknown)) == warnings(**yaml.safe_load(inapplicable)) == []


def warnings_on(folder, table, **settings):
    """The day's warnings on the blanks of one file. A column is a number, unless it is text."""
    types = {name: "number" if table[name].dtype.kind in "if" else "category" for name in table}
    columns = {name: {"type": kind, **settings.get(name, {})} for name, kind in types.items()}
    sources = {"form": {"path": "form.csv", "columns": columns}}
    response = {"path": "form.csv", "column": "y"}
    settings = {"name": "x", "key": "id", "response": response, "sources": sources}
    lender = Lender(folder).configure(settings)
    lender.write("form.csv", table.assign(id=table.index, y=table.index % 7))
    return list(blank_warnings(lender.project.config, lender.records(0), SSIImputer()))


@pytest.mark.parametrize(
    ("values", "cut", "is_named"),
    [
        (np.arange(2900.0, 3200), 3000, True),
        (np.repeat(np.arange(3110.0, 3140), 10), 3123, True),
        (np.arange(3000.0, 3300), 3123, False),
    ],
)
def test_cut_is_passed_on_only_if_it_is_round_or_shared(tmp_path, values, cut, is_named):
    fee = np.where(values < cut, np.nan, np.arange(N) % 17)
    [warning] = warnings_on(tmp_path, pd.DataFrame({"pay": values, "fee": fee}))
    assert f"{{min: {cut}}}" in warning.text
    assert (warning.without_values == warning.text) == is_named
    assert (str(cut)[:3] in warning.without_values.partition("rows)")[2]) == is_named
    assert ("'pay' is at most … (" in warning.without_values) != is_named


def test_level_of_few_people_is_not_passed_on(tmp_path):
    job = np.array(["judge"] * 2 + ["clerk", "retired"] * 149)
    pay = np.where(job == "retired", np.nan, np.arange(N))
    [warning] = warnings_on(tmp_path, pd.DataFrame({"job": job, "pay": pay}))
    assert "['clerk', 'judge']" in warning.text and "['clerk', '…']" in warning.without_values


def test_warning_is_old_though_its_counts_and_its_cut_have_moved(tmp_path):
    def day(name, cut, rows):
        pay = np.arange(3000.0, 3000 + rows)
        table = pd.DataFrame({"pay": pay, name: np.where(pay < cut, np.nan, pay % 17)})
        (folder := tmp_path / f"{name}{rows}").mkdir()
        return warnings_on(folder, table)

    [before], [same], [other] = day("fee", 3123, 300), day("fee", 3127, 350), day("tax", 3123, 300)
    verdict = SimpleNamespace(earlier=[SimpleNamespace(warnings=(before.text, "Late file."))])
    results = SimpleNamespace(verdict=verdict, _blank_warnings=[same, other])
    texts = (same.text, other.text, "Late file.", "Late file. Again.")
    assert [Results.is_old(results, text) for text in texts] == [True, False, True, False]


def test_warning_offers_no_condition_that_would_discard_values_down_a_chain(tmp_path):
    lately, ever = np.tile([1, 1, 2, 2], 75), np.tile([np.nan, np.nan, 1, 2], 75)
    table = pd.DataFrame({"lately": lately, "ever": ever})
    table["drinks"] = np.where(ever == 2, np.nan, np.arange(N) % 23)
    [warning] = warnings_on(tmp_path, table, drinks={"applies_if": {"ever": {"max": 1}}})
    assert warning.text.startswith("'ever' is blank where 'lately' is 1")
    assert "applies_if: {lately" not in warning.text


def test_only_a_reason_changes_what_a_column_means(tmp_path):
    plain, unknown, reason = (
        configured(tmp_path, score={"type": "number", **blank}).project.config
        for blank in ({}, {"blank": "unknown"}, {"blank": "thin file"})
    )
    assert (redefinitions(plain, unknown), redefinitions(plain, reason)) == ((), ("score",))


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"applies_if": {"job": {"min": 1}}}, "has levels and no range"),
        ({"applies_if": {"age": 65}}, r"as in \{min: 1\}"),
        ({"applies_if": {"age": {"min": 9, "max": 1}}}, r"applies_if.age: min \(9\) is above"),
        ({"applies_if": {"age": {"mni": 9}}}, "Did you mean 'min'"),
        ({"applies_if": {"age": {"min": "old"}}}, "age.min: expected a number"),
        ({"applies_if": {"age": {"min": 9}}, "blank": "young"}, "can only be 'unknown'"),
        ({"blank": "has a value"}, "say why a blank is no value"),
        ({"blank": "young", "role": "monitor"}, "only a covariate has this"),
    ],
)
def test_mistaken_declaration_is_refused(tmp_path, settings, problem):
    with pytest.raises(UsageError, match=problem):
        configured(tmp_path, pension={"type": "number", **settings}).project  # noqa: B018
