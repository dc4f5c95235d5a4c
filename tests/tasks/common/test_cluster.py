"""A real scheduler with two worker processes."""

import os
import signal
import socket
import threading
import time

import pandas as pd
import pytest
from distributed import LocalCluster

from tasks.common.cluster import in_order, run_all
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


def test_blocks_of_a_killed_worker_go_to_the_other_and_keep_their_order(cluster):
    def scaled(factor, number):
        time.sleep(0.2)
        return factor * number, os.getpid()

    results = []
    for result, worker in in_order(scaled, 3, range(12), cluster.scheduler_address):
        if not results:
            os.kill(worker, signal.SIGKILL)
        results.append(result)
    assert results == list(range(0, 36, 3))


def test_day_and_reasons_are_as_without_a_cluster_though_a_worker_is_killed(
    cluster, clinic, prefect_client, command, monkeypatch
):
    monkeypatch.setenv("SSI_BLOCK_ROWS", "50")
    monkeypatch.chdir(clinic.folder)
    clinic.configure("fit_rows", 150)
    patients(200, seed=1).to_csv("new.csv", index=False)

    def results():
        assert clinic.run(3, force=True).status == "published"
        command("score", "new.csv", "-o", "scores.parquet", "--reasons")
        return clinic.table(3), pd.read_parquet("scores.parquet").drop(columns="model_version")

    def kill_one():
        while jobs_run(cluster) < before + 3:
            time.sleep(0.01)
        victims.append(next(iter(cluster.workers.values())).pid)
        os.kill(victims[0], signal.SIGKILL)

    local, before, victims = results(), jobs_run(cluster), []
    clinic.configure("dask.scheduler", cluster.scheduler_address)
    threading.Thread(target=kill_one, daemon=True).start()
    for remote, own in zip(results(), local, strict=True):
        pd.testing.assert_frame_equal(remote, own, check_exact=True)
    assert victims
    assert jobs_run(cluster) >= before + 6 + 4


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
