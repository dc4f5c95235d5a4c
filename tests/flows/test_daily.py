"""The daily flow, on the real Prefect, DuckDB, Great Expectations and MLflow."""

import json
import os
import re
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from prefect.client.schemas.filters import FlowRunFilter, LogFilter
from prefect.logging.handlers import APILogHandler

from tasks.config.day_files import EVALUATION_MODEL
from tasks.history.ledger import read_entry
from tasks.tracking import Registry
from tests.clinic import Clinic, day

COVARIATES = ["sugar", "iron", "nights", "unit", "mood"]


def summary_of(clinic, number):
    return read_entry(clinic.project.published_folder(day(number))).summary


def files_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_table_has_every_record_with_its_observed_cells_untouched(first_day):
    table, records = first_day.table(1), first_day.records(1)
    flags = [f"{name}_imputed" for name in COVARIATES]
    assert list(table) == ["id", *COVARIATES, *flags, "cost", "prediction"]
    assert table[[*COVARIATES, "prediction"]].notna().all().all()
    observed = table[COVARIATES].mask(table[flags].to_numpy())
    pd.testing.assert_frame_equal(observed, records.covariates)
    pd.testing.assert_series_equal(table.cost, records.response)
    assert np.corrcoef(np.log(table.dropna()[["cost", "prediction"]].T))[0, 1] > 0.8


def test_mlflow_has_the_whole_record(first_day):
    summary, client = summary_of(first_day, 1), first_day.tracker.client
    run = client.get_run(summary.mlflow_run_id)
    assert (run.info.status, run.info.run_name) == ("FINISHED", "clinic 2026-03-01")
    assert (float(run.data.params["tau"]), len(run.data.params["input_hash"])) == (summary.tau, 64)
    metrics = run.data.metrics
    assert summary.metrics["imputation_error"] == metrics["imputation_error"]
    assert metrics["imputation_error"] < metrics["mean_imputation_error"]
    assert {"imputation_error_by_column/mood", "prediction_error_by_pattern/lab-ward"} <= set(
        metrics
    )
    assert len(client.get_metric_history(run.info.run_id, "tau_curve")) == 3
    artifacts = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert {"imputed.parquet", "report.html", "validation.json", "data_docs", "model"} <= artifacts


def test_model_loads_elsewhere_and_gives_the_published_predictions(first_day, tmp_path):
    script = (
        "import flows, mlflow, pandas, sys;"
        "model = mlflow.pyfunc.load_model('models:/clinic@champion');"
        "print(model.predict(pandas.read_csv('rows.csv')).prediction.to_json(orient='values'))"
    )
    first_day.records(1).covariates[::-1].iloc[:, ::-1].to_csv(tmp_path / "rows.csv", index=False)
    environment = os.environ | {"MLFLOW_TRACKING_URI": first_day.project.tracking_uri}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    np.testing.assert_allclose(json.loads(output)[::-1], first_day.table(1).prediction, rtol=1e-6)


@pytest.mark.parametrize("imputation", [{"tau": "cv"}, {"method": "auto"}])
def test_held_out_responses_change_neither_tau_nor_their_predictions(running, imputation):
    running.configure("imputation", imputation)
    held_out = running.records(1).testing()

    def choices_and_predictions():
        summary, registry = running.run(1), Registry(running.tracker)
        findings = json.loads(
            (running.project.published_folder(day(1)) / "findings.json").read_text()
        )
        scored = registry.load(registry.version(summary.model_version), EVALUATION_MODEL)
        predictions = scored.predict(held_out.covariates).to_dict()
        return summary, (findings["selection"], findings["prediction"]["cv_errors"], predictions)

    first, before = choices_and_predictions()
    cost = running.delivered("cost", 1)
    running.deliver("cost", 1, cost.assign(cost=cost.cost.mask(cost.id.isin(held_out.keys), 3.0)))
    second, after = choices_and_predictions()
    assert after == before
    assert second.metrics["prediction_error"] > 10 * first.metrics["prediction_error"]


def test_same_inputs_are_unchanged_and_a_rerun_alters_no_record(running):
    first = summary_of(running, 1)
    again = running.run(1)
    assert (again.status, again.mlflow_run_id) == ("unchanged", first.mlflow_run_id)
    artifacts, table = files_in(running.folder / ".ssi" / "artifacts"), running.table(1)
    forced = running.run(1, force=True)
    assert (forced.status, forced.model_version, forced.metrics) == ("published", 2, first.metrics)
    pd.testing.assert_frame_equal(running.table(1), table, check_exact=True)
    assert artifacts.items() <= files_in(running.folder / ".ssi" / "artifacts").items()


def test_day_with_nothing_new_publishes_without_refitting(running, caplog):
    for source in ("lab", "ward", "survey", "cost"):
        running.file(source, 2).unlink()
    with caplog.at_level("INFO", "ssi"):
        summary = running.run(2)
    assert (summary.status, len(summary.warnings)) == ("published", 4)
    assert re.search("fit is (kept|reused)", caplog.text)
    assert "Imputing" not in caplog.text
    pd.testing.assert_frame_equal(running.table(2), running.table(1))


def test_few_bad_cells_are_quarantined_and_imputed(running):
    running.deliver("lab", 2, "id,sugar,iron\n0001,12k,1\n0002,-5,1\n0003,=1+1,1\n0004,1,1\n")
    summary = running.run(2)
    listed = pd.read_csv(running.project.published_folder(day(2)) / "quarantine.csv")
    assert (summary.status, summary.quarantined) == ("published", 3)
    assert listed[["file", "line", "column", "value"]].iloc[0].tolist() == [
        "lab/2026-03-02.csv",
        2,
        "sugar",
        "12k",
    ]
    assert not listed.value[2].startswith("=")
    assert running.table(2).set_index("id").sugar_imputed["0001"]


def test_rejected_delivery_fails_its_day_and_later_ones(running, prefect_client):
    running.configure("name", "rejecting")
    good, published = (
        running.delivered("lab", 1),
        files_in(running.project.published_folder(day(1))),
    )
    running.deliver("lab", 1, good.assign(sugar=["secret-value"] * 10 + list(good.sugar[10:])))
    summary = running.run(1)
    assert summary.status == "failed"
    assert "lab/2026-03-01.csv, line 2, column sugar: 'secret-value'" in summary.error
    assert len(pd.read_csv(running.project.failed_folder(day(1)) / "quarantine.csv")) == 10
    assert files_in(running.project.published_folder(day(1))) == published
    assert running.run(2).status == "failed"
    assert not running.mlflow_runs()

    recorded = prefect_record(prefect_client, "rejecting 2026-03-01", "validate sources")
    assert recorded.state.is_failed()
    assert "line 2, column sugar" in recorded.text
    assert "secret-value" not in recorded.text
    assert "Traceback" not in recorded.text
    assert "NoneType" not in recorded.text

    running.deliver("lab", 1, good)
    assert running.run(2).status == "published"
    assert not running.project.failed_folder(day(2)).exists()


def test_failed_expectation_publishes_its_data_docs_alone(running):
    running.configure("checks.pattern_shares", {"ward+lab": {"min": 0.9}})
    summary = running.run(2)
    assert re.search(r"90% to 100% .* lab\+ward", summary.error)
    assert (running.project.failed_folder(day(2)) / "data_docs" / "index.html").exists()
    assert sorted(path.name for path in running.project.output.iterdir()) == [
        "2026-03-01",
        "failed",
    ]


def test_prefect_tells_the_story(first_day, prefect_client):
    run_id = summary_of(first_day, 1).mlflow_run_id
    recorded = prefect_record(prefect_client, "clinic 2026-03-01", "publish")
    assert recorded.state.is_completed()
    assert {
        "ingest lab",
        "ingest ward",
        "ingest survey",
        "select τ",
        "impute",
        "regress",
    } <= recorded.tasks
    assert all(
        part in recorded.text
        for part in ("lab+ward+survey", "imputation_error", "source lab", run_id)
    )


def test_categorical_response_with_odd_names_and_an_empty_column(tmp_path, prefect_client):
    clinic = Clinic.create(tmp_path / "a 100% odd's #[1] folder é")
    names = {"sugar": 'select "it"; --', "iron": "铁 (%) <b>"}
    columns = {new: {"type": "number", "from": old} for old, new in names.items()}
    clinic.configure("name", "Ward's 诊所")
    clinic.configure("sources.lab.columns", columns | {"blank": "number"})
    clinic.configure("response", {"path": "cost/{date}.csv", "column": "cost", "type": "category"})
    clinic.deliver("lab", 1, clinic.delivered("lab", 1).assign(blank=None))
    cost = clinic.delivered("cost", 1)
    clinic.deliver("cost", 1, cost.assign(cost=np.where(cost.cost > 400, "high", "low")))
    summary, table = clinic.run(1), clinic.table(1)
    assert summary.metrics["prediction_error"] < np.log(2)
    [warning] = summary.warnings
    assert re.search(r"blank .*\b20 donors.*\b0\b", warning)
    assert table.blank.isna().all()
    assert table[list(names.values())].notna().all().all()
    np.testing.assert_allclose(table.probability_high + table.probability_low, 1)
    assert ((table.probability_high > 0.5) == (table.prediction == "high")).all()
    assert [path.name for path in tmp_path.iterdir()] == [clinic.folder.name]


def prefect_record(client, name, last_task):
    """The first flow run of that name, once its task runs have reached the server."""
    APILogHandler().flush()
    [run, *_] = client.read_flow_runs(
        flow_run_filter=FlowRunFilter(name={"any_": [name]}), sort="START_TIME_ASC"
    )
    this_run = FlowRunFilter(id={"any_": [run.id]})
    for _ in range(300):
        tasks = client.read_task_runs(flow_run_filter=this_run)
        if any(task.name == last_task and task.state.is_final() for task in tasks):
            break
        time.sleep(0.2)
    parts = [run.state.message, *(task.state.message for task in tasks)]
    parts += [log.message for log in client.read_logs(LogFilter(flow_run_id={"any_": [run.id]}))]
    parts += [artifact.data for artifact in client.read_artifacts(flow_run_filter=this_run)]
    return SimpleNamespace(
        state=run.state, tasks={task.name for task in tasks}, text=" ".join(map(str, parts))
    )
