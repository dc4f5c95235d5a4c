"""One row has one score: in the daily table, from `ssi score`, `mlflow.pyfunc` and the server."""

import csv
import io
import json

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest

from tasks.commands.score_file import score_file
from tasks.modelling.fit import published_table
from tasks.tables.choices import NO_CHOICES
from tests.lender import Lender
from tests.scoring import publish, quick_model, served

pytestmark = pytest.mark.slow

SETTINGS = """
name: routes
key: id
checks: {max_bad_share: 0.9}
response: {path: spent.csv, column: spent, transform: log}
sources:
  form:
    path: form.csv
    columns:
      income: {type: number, min: 0, from: Monthly Income}
      x1: number
      branch: {type: category, levels: ["01", "02", "03", HQ]}
      grade: {type: category, missing: ["99"]}
  bureau:
    path: bureau.csv
    missing: [-7, -8]
    columns:
      trades: {type: integer, max: 50}
      late: {type: number, codes: {-9: never late}}
      sign: category
"""
UNTIDY = {
    "income": ["2,000.0", "$1,500.5", " 900 ", "-", "-5", "12k", "", "NA", "1e3", "inf", "3,5"],
    "x1": ["0.25", "-1.5", "(0.75)", "−0.5", "none", "0.125"],
    "branch": ["01", "02", "03", " hq", "HQ", "", "?", "07", "North"],
    "grade": ["A", "a", " b ", "B.", "99", "99.0", "-", "n/a", "TRUE"],
    "trades": ["3", "4.0", "-7", "-8.0", "2.5", "51", "", "?", "#DIV/0!"],
    "late": ["12", "-9", "-9.0", "-7", "", "0.5"],
    "sign": ["+", "-", "", "?"],
}
FIGURES = ["prediction", "low", "high"]


@pytest.fixture(scope="module")
def rows():
    """Each has a plain fraction, so that no row could pass as one with decimal commas."""
    generator = np.random.default_rng(0)
    cells = {name: generator.choice(texts, 40) for name, texts in UNTIDY.items()}
    rows = pd.DataFrame({"id": [f"new{number:02d}" for number in range(40)], **cells})
    return rows.assign(x1=rows.x1.mask(rows.income == "3,5", "0.25"))


@pytest.fixture(scope="module")
def lender(tmp_path_factory, rows):
    generator, n = np.random.default_rng(1), 200
    tidy = pd.DataFrame(
        {
            "id": [f"old{number}" for number in range(n)],
            "income": generator.uniform(500, 3000, n).round(2),
            "x1": generator.normal(size=n).round(2),
            "branch": generator.choice(["01", "02", "03", "HQ"], n),
            "grade": generator.choice(["A", "B", "true"], n),
            "trades": generator.integers(0, 9, n),
            "late": generator.choice([-9, 1, 6, 24], n),
            "sign": generator.choice(["+", "-"], n),
        }
    )
    levels = tidy[["branch", "grade", "sign"]].apply(lambda cells: cells.factorize()[0]).sum(axis=1)
    log = tidy.income / 2000 + tidy.x1 + tidy.trades / 9 + tidy.late / 20 + levels / 3
    lender = Lender(tmp_path_factory.mktemp("routes")).configure(SETTINGS)
    both = pd.concat([tidy, rows]).rename(columns={"income": "Monthly Income"})
    lender.write("form.csv", both[["id", "Monthly Income", "x1", "branch", "grade"]])
    lender.write("bureau.csv", both[["id", "trades", "late", "sign"]])
    lender.write("spent.csv", tidy[["id"]].assign(spent=np.exp(log + generator.normal(0, 0.1, n))))
    return lender


@pytest.fixture(scope="module")
def daily(lender, rows):
    records = lender.records(0)
    model = quick_model(lender.project, records)
    publish(lender.project, model)
    return published_table(records, records.covariates, model).set_index("id").loc[rows.id]


@pytest.fixture(scope="module")
def scored(lender, daily):
    def scored(rows, with_reasons=False):
        lender.write("new.csv", rows)
        file, output = lender.folder / "new.csv", lender.folder / "scores.parquet"
        score_file(lender.project, file, output, None, NO_CHOICES, with_reasons)
        return pd.read_parquet(output)

    return scored


@pytest.fixture(scope="module")
def expected(scored, rows):
    return scored(rows)


@pytest.fixture(scope="module")
def client(lender, daily):
    with served(lender.project) as client:
        yield client


@pytest.fixture(scope="module")
def post(client):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    def post(body, kind="application/json"):
        content = json.dumps(body) if isinstance(body, dict) else body
        answer = client.post("/invocations", content=content, headers={"Content-Type": kind})
        assert answer.status_code == 200, answer.text
        return pd.DataFrame(json.loads(answer.text, parse_constant=refuse)["predictions"])

    return post


def typed(text):
    """As a client's program would put a cell into JSON."""
    try:
        number = json.loads(text or "null")
    except ValueError:
        return text
    return number


def records(rows, convert=typed):
    return [{name: convert(text) for name, text in row.items()} for row in rows.to_dict("records")]


def as_split(rows):
    return {"columns": list(rows), "data": [list(row.values()) for row in records(rows)]}


def as_parquet(rows):
    return pd.read_csv(io.StringIO(rows.to_csv(index=False))).to_parquet()


FORMS = {
    "csv": lambda rows: (rows.to_csv(index=False, quoting=csv.QUOTE_MINIMAL), "text/csv"),
    "records": lambda rows: ({"dataframe_records": records(rows)},),
    "records as text": lambda rows: ({"dataframe_records": records(rows, str)},),
    "split": lambda rows: ({"dataframe_split": as_split(rows)},),
    "instances": lambda rows: ({"instances": records(rows)},),
    "inputs": lambda rows: ({"inputs": records(rows)},),
    "columns": lambda rows: ({"inputs": rows.to_dict("list")},),
    "parquet": lambda rows: (as_parquet(rows), "application/vnd.apache.parquet"),
}


def batches(rows, seed, alone):
    """All rows, some small groups, and some rows alone, each with its own spelling of the names."""
    generator = np.random.default_rng(seed)
    spellings = [str, str.upper, str.title, lambda name: name.replace("income", "Monthly Income")]
    for size in (len(rows), 2, 3, 5, *[1] * alone):
        chosen = generator.permutation(len(rows))[:size]
        names = generator.permutation(list(rows)).tolist()
        yield chosen, rows.iloc[chosen][names].rename(columns=generator.choice(spellings))


def assert_same(found, expected):
    np.testing.assert_allclose(found[FIGURES].astype(float), expected[FIGURES], rtol=1e-6)
    assert found.warnings.tolist() == expected.warnings.tolist()


def test_score_gives_the_daily_tables_predictions_for_untidy_rows(daily, expected):
    np.testing.assert_allclose(expected.prediction, daily.prediction, rtol=1e-6)
    assert expected.prediction.nunique() == len(expected)
    assert 5 < (expected.warnings != "").sum() < 35


def test_score_gives_a_row_one_answer_in_any_file(scored, rows, expected):
    for chosen, batch in batches(rows, seed=0, alone=4):
        assert_same(scored(batch), expected.iloc[chosen])


def test_pyfunc_gives_a_row_one_answer_in_any_frame(lender, rows, expected):
    tracker = lender.project.tracking_uri
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", tracker)
        model = mlflow.pyfunc.load_model("models:/routes@champion")
    for chosen, batch in batches(rows, seed=1, alone=15):
        assert_same(model.predict(batch), expected.iloc[chosen])
        assert_same(
            model.predict(pd.read_parquet(io.BytesIO(as_parquet(batch)))), expected.iloc[chosen]
        )
    assert model.predict(model.input_example).warnings.tolist() == [""]


@pytest.mark.parametrize(("seed", "form"), list(enumerate(FORMS)))
def test_server_gives_a_row_one_answer_in_any_request(post, rows, expected, seed, form):
    for chosen, batch in batches(rows, seed, alone=30 if form == "csv" else 8):
        assert_same(post(*FORMS[form](batch)), expected.iloc[chosen])


@pytest.mark.parametrize("first", ["id", "x1", "numbers from 0"])
def test_csv_rows_that_end_in_a_comma_keep_their_columns(post, rows, expected, first):
    if first == "numbers from 0":
        rows, first = rows.assign(id=range(len(rows))), "id"
    header, *lines = rows.set_index(first).to_csv().splitlines()
    assert_same(post("\n".join([header, *(f"{line}," for line in lines)]), "text/csv"), expected)


def test_csv_row_with_a_value_past_the_header_is_refused(client):
    body = "income,x1\n1,500,0.25\n"
    answer = client.post("/invocations", content=body, headers={"Content-Type": "text/csv"})
    assert answer.status_code == 400
    assert "Line 2 of the CSV has 3 fields, but its header has 2" in answer.json()["message"]


def test_server_gives_the_reasons_of_score_when_asked(post, scored, rows):
    expected = scored(rows, with_reasons=True).drop(columns=["id", "model_version"])
    found = post({"dataframe_records": records(rows), "params": {"reasons": True}})
    assert list(found)[3:] == [
        *(f"{part}_{rank}" for part in ("reason", "effect") for rank in (1, 2, 3, 4)),
        "warnings",
    ]
    pd.testing.assert_frame_equal(found.astype(expected.dtypes), expected, rtol=1e-5)


def test_server_names_a_misspelt_column_in_the_one_record_that_has_it(post):
    row = {"income": 900, "branch": 3, "grade": "A", "trades": 1, "late": 6, "sign": "+"}
    found = post({"dataframe_records": [row | {"x1": 1}, row | {"X1": 1}, row | {"x_1": 1}]})
    assert found.prediction[0] == pytest.approx(found.prediction[1])
    assert found.warnings.tolist()[:2] == ["", ""]
    assert "x1: the model has no column 'x_1'" in found.warnings[2]


def test_server_answers_null_and_not_infinity(post):
    found = post({"dataframe_records": [{"x1": 1e6}, {"x1": 1e308}, {"x1": 1}]})
    assert found.prediction.notna().tolist() == [False, True, True]
    assert "prediction, low, high: is too large to give" in found.warnings[0]
    assert "x1: is too large to compute with" in found.warnings[1]
