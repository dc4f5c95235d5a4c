"""`Project`, as it is used from a script or a notebook."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ssi import DataWarning
from ssi_pipeline import DataError, Project, UsageError
from tests.clinic import day

pytestmark = pytest.mark.filterwarnings("error::ssi.DataWarning")


def test_records_are_as_of_their_day_and_leave_the_folder_untouched(clinic):
    before = clinic.files()
    first, last = (Project(clinic.folder).records(day(number)) for number in (1, 3))
    assert clinic.files() == before
    assert list(first) == ["id", "sugar", "iron", "nights", "unit", "mood", "cost"]
    assert list(first["id"]) == list(clinic.delivered("lab", 1)["id"])
    assert len(last) == 300
    assert first["mood"].count() == len(clinic.delivered("survey", 1))


def test_records_include_deliveries_that_only_the_warehouse_still_has(clinic):
    clinic.ingest(1)
    lab = clinic.delivered("lab", 1)
    clinic.file("lab", 1).unlink()
    before = clinic.files()
    records = Project(clinic.config_path).records("2026-03-02").set_index("id")
    assert clinic.files() == before
    assert list(records.loc[lab["id"], "sugar"]) == list(lab["sugar"])


def test_records_warn_of_a_bad_cell_and_refuse_a_rejected_file(clinic):
    lab = clinic.delivered("lab", 1)
    clinic.deliver("lab", 1, lab.assign(sugar=lab["sugar"].mask(lab.index == 3, -1)))
    with pytest.warns(DataWarning) as warned:
        records = Project(clinic.folder).records(day(1))
    assert "line 5, sugar" in str(warned[0].message)
    assert list(np.flatnonzero(records["sugar"].isna())) == [3]
    clinic.deliver("lab", 1, lab.assign(sugar=-1))
    with pytest.raises(DataError, match="sugar"):
        Project(clinic.folder).records(day(1))


def test_records_warn_of_keys_that_are_spelled_in_two_ways(clinic):
    survey = clinic.delivered("survey", 1)
    survey.loc[9, "id"] = survey.loc[9, "id"].lstrip("0")
    clinic.deliver("survey", 1, survey)
    with pytest.warns(DataWarning, match="leading zeros"):
        Project(clinic.folder).records(day(1))


def test_scores_keep_the_index_and_read_any_dtype_as_a_file_would(running):
    project = Project(running.folder)
    records = project.records(day(1)).head(20).set_axis([7] * 20)
    records.to_csv(running.folder / "rows.csv", index=False)
    project.score_files(running.folder / "rows.csv", running.folder / "scores.parquet")
    expected, before = pd.read_parquet(running.folder / "scores.parquet"), running.files()
    mixed = records["iron"].astype(object).mask(np.arange(20) % 2 == 0, records["iron"].astype(str))
    for rows in (records, records.convert_dtypes(), records.assign(iron=mixed)):
        pd.testing.assert_frame_equal(project.score(rows), expected.set_axis(rows.index))
    assert running.files().keys() == before.keys()


def test_faults_of_a_dataframe_are_warnings_and_a_row_without_a_key_is_left_out(running):
    project = Project(running.folder)
    rows = project.records(day(1)).head(4).set_axis(list("abcd"))
    rows.loc["b", "id"], rows.loc["c", "sugar"] = None, -1
    with pytest.warns(DataWarning):
        scores = project.score(rows)
    assert scores["warnings"].str.contains("sugar").to_dict() == {"a": False, "c": True, "d": False}


@pytest.mark.parametrize("rows", ["rows.csv", {"lab": "lab.csv"}, np.zeros((2, 2))])
def test_score_refuses_what_is_no_dataframe(clinic, rows):
    with pytest.raises(UsageError, match="DataFrame"):
        Project(clinic.folder).score(rows)


@pytest.mark.slow
def test_two_days_run_inside_an_event_loop_as_in_a_notebook(clinic):
    script = """
import asyncio, os, warnings
from ssi_pipeline import Project

async def cell():
    project = Project()
    days = [project.run("2026-03-01"), *project.backfill("2026-03-01", "2026-03-02")]
    print(*(day.status for day in days), project.pin(1).pinned, project.status().champion.version)

asyncio.run(cell())
assert "PREFECT_API_URL" not in os.environ
warnings.warn("still shown")
"""
    environment = {name: text for name, text in os.environ.items() if "PREFECT" not in name}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=clinic.folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.stdout == "published unchanged published 1 1\n", done.stderr
    [line] = done.stderr.splitlines()
    assert line.endswith("UserWarning: still shown")
