"""What must hold whatever the features, on the project that has all of them turned on."""

import json

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss, roc_auc_score

from flows.backfill import backfill
from flows.shared.runs import outcome
from ssi_pipeline import Project
from tasks.modelling.fit import observed_cells
from tests.bank import DAYS, Bank, tables
from tests.clinic import day
from tests.scoring import served
from tests.traces import traces

LAST = DAYS[-1]
FOLLOWING = ("card_ratio", "years_employed")  # the derived columns that are not imputed themselves


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory, prefect_client):
    """All three days, run when every delivery had come. Tests must not change it."""
    bank = Bank.create(tmp_path_factory.mktemp("backfilled"))
    days = outcome(backfill, config=str(bank.config_path), start=day(1), end=day(LAST))
    assert [(ran.error, ran.attention, ran.promoted) for ran in days] == [(None, (), True)] * 3
    return bank


@pytest.fixture
def bank(backfilled, tmp_path, monkeypatch):
    bank = backfilled.copy(tmp_path / "bank")
    monkeypatch.chdir(bank.folder)
    return bank


@pytest.fixture(scope="module")
def day_by_day(tmp_path_factory, backfilled):
    """The first two days, each run before any later delivery had come."""
    bank = Bank.create(tmp_path_factory.mktemp("day-by-day"))
    for number in DAYS[:-1]:
        bank.take_deliveries(backfilled, number)
        assert bank.run(number).status == "published"
    return bank


@pytest.fixture(scope="module")
def table(backfilled):
    return backfilled.table(LAST).set_index("loan")


@pytest.fixture(scope="module")
def rows(table):
    """The last day's records as they were before imputation."""
    rows = observed_cells(table, [name for name in table if f"{name}_imputed" in table])
    assert table.mortgage_left_imputed_within.count() > 3
    return rows


def assert_scores_are(scores, table):
    assert list(scores["prediction"]) == list(table["prediction"])
    np.testing.assert_allclose(scores["probability_yes"], table["probability_yes"], rtol=1e-6)


def assert_same_day(one, other, number):
    folders = [bank.project.published_folder(day(number)) for bank in (one, other)]
    names, other_names = ({file.name for file in folder.iterdir()} for folder in folders)
    assert names == other_names >= {"imputed.parquet", "draws.parquet", "quarantine.csv"}
    for name in sorted(name for name in names if name.endswith(".parquet")):
        ours, theirs = (pd.read_parquet(folder / name) for folder in folders)
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, obj=name)
    for name in ("findings.json", "quarantine.csv"):
        ours, theirs = ((folder / name).read_text("utf-8") for folder in folders)
        assert ours == theirs, name
    ours, theirs = (json.loads((folder / "run.json").read_text("utf-8")) for folder in folders)
    assert ours["summary"] | {"mlflow_run_id": None} == theirs["summary"] | {"mlflow_run_id": None}


def test_records_are_those_that_the_run_imputed_and_score_as_its_table(bank, rows, table):
    project = Project(bank.folder)
    records = project.records(day(LAST)).set_index("loan")
    assert list(records) == [*rows, "default", "weight", "postcode", "client"]
    pd.testing.assert_frame_equal(records.isna()[list(rows)], rows.isna())
    pd.testing.assert_frame_equal(
        records[list(rows)].astype(object), rows.astype(object), check_dtype=False
    )
    scores = project.score(records[::-1])
    assert list(scores.index) == list(scores["loan"]) == list(records.index[::-1])
    assert_scores_are(scores[::-1], table)


def test_score_of_raw_dataframes_is_the_tables(bank, table):
    raw = {
        "form": pd.concat(pd.read_csv(bank.file("form", number)) for number in DAYS),
        "bureau": pd.read_csv(bank.file("bureau", LAST), sep=";", decimal=",", encoding="cp1252"),
        "payments": pd.read_csv(bank.file("payments", LAST), parse_dates=["booked"]),
    }
    assert_scores_are(Project(bank.folder).score(raw, date=day(LAST)), table)


def test_score_of_joined_rows_is_the_tables(bank, command, rows, table):
    rows.to_csv("joined.csv")
    command("score", "joined.csv", "-o", "scores.csv")
    assert_scores_are(pd.read_csv("scores.csv"), table)


def test_score_of_raw_files_is_the_tables(bank, command, table):
    forms = pd.concat(pd.read_csv(bank.file("form", number), dtype=str) for number in DAYS)
    forms.to_csv("forms.csv", index=False)
    others = [f"{source}={bank.file(source, LAST)}" for source in ("bureau", "payments")]
    command("score", "form=forms.csv", *others, "--date", day(LAST), "-o", "scores.csv")
    assert_scores_are(pd.read_csv("scores.csv"), table)


def test_explain_gives_the_tables_score_and_imputed_cells(bank, command, rows, table):
    sampled = pd.read_parquet(f"output/{day(LAST)}/sample.parquet").loan
    gaps = table.filter(regex="_imputed$").sum(axis=1)
    keys = gaps.groupby(table.index.isin(sampled)).idxmax()
    assert len(keys) == 2
    for key in keys:
        explained, _ = command("explain", key, "--json")
        assert_scores_are(pd.DataFrame([explained["prediction"]]), table.loc[[key]])
        cells = {cell["column"]: cell["value"] for cell in explained["imputed"]}
        imputed = [
            name for name in rows if table.loc[key, f"{name}_imputed"] and name not in FOLLOWING
        ]
        assert cells == pytest.approx(table.loc[key, imputed].to_dict())


def test_explain_lists_the_cells_that_the_table_imputed_though_they_are_unlikely(bank, table):
    key = table.query("rows_in_payments_30d_imputed and rows_in_payments_30d != 'several'").index[0]
    path, changed = f"output/{day(LAST)}/imputed.parquet", table.copy()
    changed.loc[key, ["rows_in_payments_30d", "spread_30d", "spread_30d_imputed"]] = [
        "several",
        7.0,
        True,
    ]
    changed.reset_index().to_parquet(path)
    cells = {cell.column: cell.value for cell in Project(bank.folder).explain(key).imputed}
    assert cells["spread_30d"] == 7


def test_loaded_model_gives_the_tables_scores(backfilled, monkeypatch, rows, table):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", backfilled.project.tracking_uri)
    model = mlflow.pyfunc.load_model("models:/bank@champion")
    assert_scores_are(model.predict(rows), table)
    reasons = [name for name in rows if name.startswith("rows_in_")]
    is_known = rows[reasons].notna().all(axis=1)
    assert_scores_are(model.predict(rows[is_known].drop(columns=reasons)), table[is_known])


def test_server_gives_the_tables_scores_for_json_and_csv(backfilled, rows, table):
    requests = {
        "application/json": f'{{"dataframe_records": {rows.to_json(orient="records")}}}',
        "text/csv": rows.to_csv(),
    }
    with served(backfilled.project) as client:
        for kind, body in requests.items():
            answer = client.post("/invocations", content=body, headers={"Content-Type": kind})
            assert answer.status_code == 200, answer.text
            assert_scores_are(pd.DataFrame(answer.json()["predictions"]), table)


@pytest.mark.parametrize("number", DAYS[:-1])
def test_backfill_equals_the_run_on_that_day(backfilled, day_by_day, number):
    assert_same_day(backfilled, day_by_day, number)


def test_block_size_changes_nothing(backfilled, day_by_day, tmp_path, monkeypatch):
    bank = day_by_day.copy(tmp_path / "bank")
    bank.take_deliveries(backfilled, LAST)
    bank.project.warehouse_path.unlink()  # So that every file is read in small blocks too.
    monkeypatch.setenv("SSI_BLOCK_ROWS", "151")
    assert bank.run(LAST).status == "published"
    assert_same_day(backfilled, bank, LAST)


def test_erased_client_is_in_no_stored_byte_also_after_the_next_run(bank, command):
    loans, clients, payments = tables()
    client = clients.query("has_card and in_bureau").iloc[7]
    loans, payments = (rows[rows.account == client.account] for rows in (loans, payments))
    ids = [client.client, client.account, *loans.loan, *payments.payment]
    values = [*loans["Monthly income"], float(client.card_limit), float(client.score)]
    stores = (bank.project.state, bank.project.output)
    assert all(traces([trace], bank.project.state) for trace in (client.client, values[0]))

    erased, _ = command("erase", "--by", "client", client.client, "--json")
    assert (erased["records"], erased["withdrawn"]) == (list(loans.loan), {})
    assert traces(ids + values, *stores) == {}
    assert len(Project(bank.folder).records(day(LAST))) == 400 - len(loans)
    assert bank.run(LAST).rows == 400 - len(loans)
    assert traces(ids + values, *stores) == {}


def test_scoring_day_agrees_with_every_route_in_any_blocks_and_is_erased_too(
    bank, command, monkeypatch, table
):
    bank.configure("promotion", "manual")
    bank.configure("sources.form.required", False)
    monkeypatch.setenv("SSI_BLOCK_ROWS", "151")
    project, matured = (
        Project(bank.folder),
        31,
    )  # The first day's loans mature, but not the third's.
    summary = bank.run(matured)
    assert (summary.error, summary.refitted, summary.model_version) == (None, False, 3)
    folder, records = bank.project.published_folder(day(matured)), project.records(day(matured))
    scores = project.score(records)
    assert_scores_are(scores, bank.table(matured))
    pd.testing.assert_series_equal(bank.table(matured).set_index("loan").dtypes, table.dtypes)

    is_new = records.default.notna() & records.loan.map(table.default.isna())
    events, chances = records.default[is_new] == "yes", scores.probability_yes[is_new]
    weighted = {"sample_weight": records.weight[is_new]}
    assert is_new.sum() > 10
    assert summary.metrics["live_auc"] == pytest.approx(roc_auc_score(events, chances, **weighted))
    assert summary.metrics["live_error"] == pytest.approx(log_loss(events, chances, **weighted))
    live = json.loads((folder / "report.json").read_text())["live"]
    assert "accepted" in live["held_out"]["figures"] and not live.get("changed")
    assert live["quality"]["figures"]["accepted"]["value"] == pytest.approx(
        np.average(scores.decision[is_new] == "approve", weights=records.weight[is_new])
    )

    files = ("imputed.parquet", "live.parquet", "draws.parquet", "sample.parquet")
    in_blocks = [pd.read_parquet(folder / name) for name in files]
    monkeypatch.delenv("SSI_BLOCK_ROWS")
    bank.run(matured, force=True)
    for name, before in zip(files, in_blocks, strict=True):
        pd.testing.assert_frame_equal(pd.read_parquet(folder / name), before, rtol=1e-9, obj=name)

    bank.configure("prediction.decisions", {"approve": {"max": 0.2}, "refer": {}})
    bank.run(matured)
    live = json.loads((folder / "report.json").read_text())["live"]
    assert "accepted" in live["quality"]["figures"].keys() - live["held_out"]["figures"].keys()
    assert "prediction.decisions</code> has changed" in (folder / "report.html").read_text("utf-8")

    key, scores = records.loan[is_new].iloc[0], project.score(records)
    assert_scores_are(pd.DataFrame([project.explain(key).prediction]), scores[is_new][:1])
    command("erase", key)
    assert traces([key], bank.project.state, bank.project.output) == {}
    assert "Live figures" in (folder / "report.html").read_text("utf-8")
