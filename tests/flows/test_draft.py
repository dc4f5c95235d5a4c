"""A draft gives a day's report, with no service and no trace."""

import json
import subprocess
import sys

import pandas as pd
import pytest

from ssi_pipeline import Project
from tests.clinic import day
from tests.tasks.report.pages import words
from tests.traces import traces

SCRIPT = """
import sys
from flows.cli import main
main(["run", "--draft", "--date", "2026-03-01", "--json"])
assert not {"prefect", "mlflow"} & set(sys.modules)
"""


def test_draft_equals_the_run_and_loads_neither_prefect_nor_mlflow(clinic, first_day):
    before = set(clinic.folder.iterdir())
    done = subprocess.run(
        [sys.executable, "-P", "-c", SCRIPT], cwd=clinic.folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    summary, folder = json.loads(done.stdout), clinic.project.draft_folder
    assert (summary["status"], summary["model_version"]) == ("draft", None)
    assert set(clinic.folder.iterdir()) - before == {folder.parent}
    assert list(folder.parent.iterdir()) == [folder]
    pd.testing.assert_frame_equal(pd.read_parquet(summary["imputed"]), first_day.table(1))
    assert "This is a draft." in words((folder / "report.html").read_text("utf-8"))


def test_work_goes_on_when_nobody_reads_its_output(clinic):
    command = [sys.executable, "-P", "-m", "flows.cli", "run", "--draft", "--date", str(day(1))]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=clinic.folder, **streams) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert (clinic.project.draft_folder / "report.html").exists()


@pytest.mark.filterwarnings("ignore::ssi.DataWarning")
def test_draft_changes_no_store_and_erasure_reaches_it(running):
    def stores():
        return {path: file for path, file in running.files().items() if "draft" not in path.parts}

    project, before = Project(running.folder), stores()
    assert project.run(day(2), draft=True).rows == 240
    assert stores() == before

    drafted = running.files()
    running.configure("checks.max_missing_rate", 0.01)
    failed = project.run(day(2), draft=True)
    assert failed.status == "failed" and "missing" in failed.error
    assert running.files().keys() == drafted.keys()

    sugar = float(running.delivered("lab", 2).set_index("id").sugar["0200"])
    assert traces([sugar], running.project.draft_folder)
    project.erase("0200")
    assert traces([sugar], running.project.draft_folder) == {}
