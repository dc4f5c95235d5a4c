"""The project that has everything turned on, after it changes to a scorecard."""

import duckdb
import mlflow.pyfunc
import pandas as pd
import pytest

from ssi_pipeline import Project
from tests.bank import Bank, tables
from tests.clinic import day
from tests.scoring import served
from tests.traces import traces

ADDED = ["points", "decision"]


@pytest.fixture(scope="module")
def changed(tmp_path_factory, prefect_client):
    bank = Bank.create(tmp_path_factory.mktemp("scorecard"))
    assert bank.run(1).promoted
    bank.configure("prediction.points", {"at": 500, "odds": 20, "double": 40})
    bank.configure("sources.bureau.columns.score.direction", "down")
    bank.configure("sources.card.columns.card_limit.direction", "down")
    bank.configure("sources.payments.summaries.paid_in_90d.direction", "down")
    scored = Project(bank.folder).score(Project(bank.folder).records(day(1))[:3])
    assert "points" not in scored
    summary = bank.run(2)
    assert (summary.error, summary.attention, summary.promoted) == (None, (), True)
    return bank


@pytest.fixture
def bank(changed, tmp_path, monkeypatch):
    bank = changed.copy(tmp_path / "bank")
    monkeypatch.chdir(bank.folder)
    return bank


def test_every_route_gives_the_tables_points_and_decisions(changed, monkeypatch):
    project, table = Project(changed.folder), changed.table(2)
    records, expected = project.records(day(2)), table[ADDED].to_dict("list")
    assert set(table.decision) == {"approve", "refer", "decline"}
    assert project.score(records)[ADDED].to_dict("list") == expected

    sql = (changed.project.published_folder(day(2)) / "scorecard.sql").read_text("utf-8")
    assert duckdb.sql(f"SELECT {sql} AS p FROM records").df().p.tolist() == expected["points"]
    explained = project.explain(table.loan[table.points.idxmin()], for_applicant=True)
    assert explained.prediction["decision"] == "decline"
    assert all(reason.text and reason.effect > 0 for reason in explained.reasons)

    monkeypatch.setenv("MLFLOW_TRACKING_URI", changed.project.tracking_uri)
    loaded = mlflow.pyfunc.load_model("models:/bank@champion").predict(records)
    assert loaded[ADDED].to_dict("list") == expected
    rows = records.to_json(orient="records")
    body = f'{{"dataframe_records": {rows}, "params": {{"reasons": true}}}}'
    with served(changed.project) as client:
        answer = client.post(
            "/invocations", content=body, headers={"Content-Type": "application/json"}
        )
    scores = pd.DataFrame(answer.json()["predictions"])
    assert scores[ADDED].to_dict("list") == expected
    assert scores.reason_text_1[table.points.idxmin()] == explained.reasons[0].text


def test_new_cut_offs_need_no_fit(bank):
    bank.configure("prediction.decisions", {"take": {"max": 0.9}, "leave": {}})
    project = Project(bank.folder)
    assert "take" in set(project.score(project.records(day(2))).decision)


def test_nothing_is_decided_on_a_suspect_delivery(bank):
    bank.inflate_incomes(3)
    summary = bank.run(3)
    assert summary.attention
    assert set(bank.table(3).decision) == {"refer"}
    assert any("'refer' for every record" in warning for warning in summary.warnings)
    for for_applicant in (True, False):
        told = Project(bank.folder).explain(bank.table(3).loan[0], for_applicant=for_applicant)
        assert "'refer' for every record" in told.warnings[-1]
    scores = Project(bank.folder).score({"form": pd.read_csv(bank.file("form", 1))}, date=day(3))
    is_suspect = scores.warnings.str.contains("held back")
    assert is_suspect.any()
    assert set(scores.decision[is_suspect]) == {"refer"}


def test_erasure_keeps_the_card_and_the_others_scores(bank, command):
    loans, clients, _ = tables()
    client, project = clients.query("has_card and in_bureau").iloc[7], Project(bank.folder)
    erased, _ = command("erase", "--by", "client", client.client, "--json")
    assert erased["withdrawn"] == {}
    values = [*loans["Monthly income"][loans.account == client.account], float(client.score)]
    assert traces([client.client, *values], bank.project.state, bank.project.output) == {}
    assert project.score(project.records(day(2))).points.tolist() == bank.table(2).points.tolist()
    assert "This table is the model" in (
        bank.project.published_folder(day(2)) / "report.html"
    ).read_text("utf-8")
