import sqlite3
from contextlib import closing

import pandas as pd
import pytest

from ssi.study.design import METHODS, Cell
from ssi.study.jobs import Job, JobResult
from ssi.study.real_data import RealData
from tasks.common.errors import PipelineError, UsageError
from tasks.study.plan import Plan
from tasks.study.store import SCORES, Store

TABLE = RealData(pd.DataFrame({"x": [1.0, 2.0]}), pd.Series([1.0, 2.0]))


def test_quick_plan_has_every_method_in_the_27_cells_at_500_rows():
    jobs = Plan.of(quick=True).jobs(0, {})
    assert {(job.cell.setting, job.cell.n) for job in jobs} == {("main", 500)}
    assert {job.method for job in jobs} == METHODS.keys() - {"ssi"}
    assert len(set(jobs)) == 27 * 11


def test_real_data_stops_at_100_splits_while_simulations_go_on():
    plan = Plan.of(has_project=True, settings=["project", "mnar2"], replications=1000)
    last, after = (
        {job.cell.setting for job in plan.jobs(n, {"project": TABLE})} for n in (99, 100)
    )
    assert (last, after) == ({"project", "mnar2"}, {"mnar2"})


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"replications": 0}, "from 1 to 1,000, not 0"),
        ({"replications": 1001}, "from 1 to 1,000, not 1001"),
        ({"settings": ["mian"]}, "no setting 'mian'. Choose from main, "),
        ({"methods": ["SSI1"]}, "no method 'SSI1'"),
        ({"sizes": [600]}, "no size 600. Choose from 500, 1000, 2000"),
        ({"settings": ["project"]}, "with -c"),
        ({"settings": ["tau_5"], "methods": ["rf"]}, "runs in tau_5. Choose from ssi1, ssi2"),
    ],
)
def test_wrong_choice_is_named(choices, message):
    with pytest.raises(UsageError, match=message):
        Plan.of(**choices)


def test_reopened_store_knows_what_is_finished(tmp_path):
    jobs = [Job(Cell("star", "MCAR", 2), "rf", replication, TABLE) for replication in range(3)]
    Store.open(tmp_path).add(jobs[1], JobResult({"PA": 0.1 + 0.2}, 7.0))
    store = Store.open(tmp_path)
    assert store.unfinished(jobs) == [jobs[0], jobs[2]]
    assert store.scores().dropna(axis=1).to_numpy().tolist() == [
        ["star", "MCAR", 2, "rf", 1, 7.0, 0.1 + 0.2]
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("UPDATE origins SET origin = 'version 0.0.1'", r"began with other code \(version 0.0.1"),
        ("PRAGMA user_version = 2", "from a later version"),
    ],
)
def test_scores_of_another_version_are_not_mixed_in(tmp_path, change, message):
    Store.open(tmp_path)
    with closing(sqlite3.connect(tmp_path / SCORES)) as connection, connection:
        connection.execute(change)
    with pytest.raises(UsageError, match=message):
        Store.open(tmp_path)


@pytest.mark.parametrize(
    ("name", "message"),
    [("report.html", "would be overwritten"), (SCORES, "cannot be used: file is not a database")],
)
def test_files_that_are_not_a_study_are_left_alone(tmp_path, name, message):
    (tmp_path / name).write_text("Somebody's work")
    with pytest.raises(PipelineError, match=message):
        Store.open(tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["Somebody's work"]
