"""`blank` and the ranges of `applies_if`: in the records, the filled table and new rows."""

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
        return list(blank_warnings(config, records, SSIImputer()))

    [warning] = warnings()
    assert warning.startswith("'pension' is blank where 'age' is below 65")
    unknown, inapplicable = warning.split("`")[1::2]
    assert (unknown, inapplicable) == ("blank: unknown", "applies_if: {age: {min: 65}}")
    assert warnings(**yaml.safe_load(unknown)) == warnings(**yaml.safe_load(inapplicable)) == []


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
