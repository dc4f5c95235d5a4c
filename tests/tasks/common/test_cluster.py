"""A real scheduler with two worker processes."""

import os
import signal
import socket
import time

import pandas as pd
import pytest
from distributed import LocalCluster

from ssi import AdaptiveSSIImputer, SSIImputer
from tasks.common.cluster import blocks_on, run_all
from tasks.common.errors import PipelineError
from tasks.compare import compare_methods
from tests.clinic import patients


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as it:
        yield it


def jobs_run(cluster):
    return sum(it.state_counts["memory"] for it in cluster.scheduler.task_prefixes.values())


def test_jobs_of_a_killed_worker_go_to_the_other(cluster):
    def square(number):
        time.sleep(0.3)
        return number**2, os.getpid()

    results = {}
    for number, (result, worker) in run_all(square, range(12), cluster.scheduler_address):
        assert worker != os.getpid()
        if not results:
            os.kill(worker, signal.SIGKILL)
        results[number] = result
    assert results == {number: number**2 for number in range(12)}


@pytest.mark.parametrize(
    "imputer", [SSIImputer(tau=1), AdaptiveSSIImputer()], ids=["ssi", "adaptive"]
)
def test_blocks_of_rows_give_the_local_result(cluster, imputer):
    table = patients(200_000)
    X = table[["sugar", "iron"]].assign(mood=table.mood.where(table.in_survey))
    before = jobs_run(cluster)
    with blocks_on(cluster.scheduler_address):
        remote = imputer.fit_transform(X, table.cost)
    assert jobs_run(cluster) > before + 1
    pd.testing.assert_frame_equal(remote, imputer.fit_transform(X, table.cost), check_exact=True)


def test_comparison_gives_the_local_result(cluster, clinic):
    def errors():
        entrants = compare_methods.__wrapped__(clinic.project.config, clinic.records(1))
        return {(it.method, *it.metrics.values()) for it in entrants}

    local, before = errors(), jobs_run(cluster)
    clinic.configure("dask.scheduler", cluster.scheduler_address)
    assert errors() == local
    assert jobs_run(cluster) == before + len(local)


def test_unreachable_scheduler_is_named():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(PipelineError, match=f"{address} cannot be reached"):
            list(run_all(abs, [1], address))
