import json
import signal
import time

import pandas as pd
import pytest

from flows.cli import main
from flows.shared.runs import outcome
from flows.study import study
from tasks.common.errors import UsageError
from tasks.study.home import home_of
from tasks.study.plan import Plan
from tasks.study.store import SCORES, Store
from tasks.tracking import Tracker
from tests.clinic import day

CHEAP_OPTIONS = "--settings mnar2 --methods fiml --sizes 500 --jobs 1 --json"


def test_project_is_split_and_other_records_are_not_mixed_in(clinic, tmp_path, prefect_client):
    plan = Plan.of(has_project=True, methods=["knn", "ssi2"], replications=3)
    given = {"output": str(tmp_path / "study"), "config": str(clinic.config_path), "n_jobs": 1}
    finished = outcome(study, plan=plan, day=day(1), **given)
    results, response = pd.read_csv(finished.results.table), clinic.records(1).target
    assert results[["setting", "n", "method", "metric", "replications"]].to_numpy().tolist() == [
        ["project", response.count(), method, "PA", 3] for method in ("knn", "ssi2")
    ]
    assert results["mean"].between(0.3**2, response.var() / 2).all()
    assert finished.mlflow_run_id in [run.info.run_id for run in clinic.mlflow_runs()]
    with pytest.raises(UsageError, match="other records"):
        outcome(study, plan=plan, day=day(2), **given)


def test_interrupted_command_leaves_balanced_results_and_resumes(
    clinic, prefect_server, prefect_client, monkeypatch, capsys
):
    folder = clinic.folder / "study"
    command = ["study", "-o", str(folder), *CHEAP_OPTIONS.split(), "--replications"]
    with clinic.start(prefect_server, *command, 1000) as process:
        while not (folder / SCORES).exists() or Store.open(folder).count() < 20:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate()
    assert (process.returncode, "Traceback" in errors) == (130, False)
    counts = pd.read_csv(folder / "results.csv")["replications"]
    assert counts.max() - counts.min() <= 1

    for name, value in prefect_server.items():
        monkeypatch.setenv(name, value)
    wanted = int(counts.max()) + 1
    assert main([*command, str(wanted)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["jobs"], printed["new_jobs"]) == (9 * wanted, 9 * wanted - counts.sum())
    assert pd.read_csv(printed["results"])["replications"].tolist() == [wanted] * 9

    client = Tracker.open(home_of(folder, None)).client
    logged = client.get_run(printed["mlflow_run_id"])
    assert logged.info.status == "FINISHED"
    mean = pd.read_csv(printed["results"])["mean"].mean()
    assert logged.data.metrics["mnar2/EA/fiml"] == pytest.approx(mean)
    assert "report.html" in [file.path for file in client.list_artifacts(logged.info.run_id)]


@pytest.mark.parametrize(
    "wrong", ["--jobs 0", "--date 2026-01-31", "--methods svm", "-c absent.yaml"]
)
def test_wrong_usage_exits_with_2_and_writes_nothing(tmp_path, capsys, wrong):
    assert main(["study", "-o", str(tmp_path / "study"), "--json", *wrong.split()]) == 2
    assert json.loads(capsys.readouterr().out)["status"] == "failed"
    assert not list(tmp_path.iterdir())
