"""Jobs on a real Dask scheduler and its workers."""

import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import partial
from itertools import count

import dask
import pandas as pd
import pytest
from distributed import LocalCluster

from tasks.common import cluster as our_cluster
from tasks.common.cluster import in_order, run_all
from tasks.common.errors import PipelineError
from tasks.compare import compare_methods
from tests.clinic import patients
from tests.tasks.common.jobs import slowly_scaled

LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, **LOCAL) as cluster:
        yield cluster


@pytest.fixture
def fragile(monkeypatch):
    """A scheduler and one worker in this process, for a test to stop."""
    monkeypatch.setattr(our_cluster, "_WORKER_SECONDS", 0.2)
    monkeypatch.setattr(our_cluster, "_CONNECT_SECONDS", 1)
    monkeypatch.setattr(our_cluster, "_POLL_SECONDS", 0.1)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=1, processes=False, protocol="tcp://", **LOCAL) as cluster,
    ):
        yield cluster


def jobs_run(cluster):
    jobs = [kind for name, kind in cluster.scheduler.task_prefixes.items() if name != "bytes"]
    return sum(kind.state_counts["memory"] for kind in jobs)


@contextmanager
def worker_in(folder, cluster):
    """A worker process that imports from `folder` first."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    options = ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
    with subprocess.Popen([*command, *options], cwd=folder) as worker:
        try:
            cluster.wait_for_workers(2, timeout=120)
            yield
        finally:
            worker.kill()


@pytest.mark.slow
def test_jobs_of_a_killed_worker_go_to_the_other(cluster):
    results, tripled = {}, partial(slowly_scaled, 3)
    for number, (result, worker) in run_all(tripled, range(12), cluster.scheduler_address):
        assert worker != os.getpid()
        if not results:
            os.kill(worker, signal.SIGKILL)
        results[number] = result
    assert results == {number: 3 * number for number in range(12)}


@pytest.mark.slow
def test_blocks_of_a_killed_worker_go_to_the_other_and_keep_their_order(cluster):
    results = []
    for result, worker in in_order(slowly_scaled, 3, range(12), cluster.scheduler_address):
        if not results:
            os.kill(worker, signal.SIGKILL)
        results.append(result)
    assert results == list(range(0, 36, 3))


def test_run_fails_when_the_last_worker_leaves(fragile):
    results = in_order(slowly_scaled, 3, count(), fragile.scheduler_address)
    next(results)
    fragile.scale(0)
    with pytest.raises(PipelineError, match="has no worker"):
        list(results)


@pytest.mark.slow
def test_run_fails_when_the_scheduler_stops(fragile, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    results = in_order(slowly_scaled, 3, count(), fragile.scheduler_address)
    next(results)
    fragile.sync(fragile.scheduler.close)
    with pytest.raises(PipelineError, match=r"connection to the Dask scheduler .* was lost"):
        list(results)
    logged = [record for record in caplog.records if record.name == "distributed.client"]
    assert not any(record.exc_info for record in logged)


def test_error_of_a_job_is_not_taken_for_the_clusters(fragile, tmp_path):
    with pytest.raises(FileNotFoundError):
        list(run_all(os.stat, [tmp_path / "absent"], fragile.scheduler_address))


@pytest.mark.slow
def test_worker_with_other_versions_is_refused_whenever_it_joins(fragile, tmp_path, pytestconfig):
    for package in ("ssi", "expectations", "tasks"):
        shutil.copytree(pytestconfig.rootpath / package, tmp_path / package)
    (tmp_path / "ssi/base.py").write_text((tmp_path / "ssi/base.py").read_text() + "EDITED = 1\n")
    (tmp_path / "duckdb-0.1.dist-info").mkdir()
    (tmp_path / "duckdb-0.1.dist-info/METADATA").write_text("Name: duckdb\nVersion: 0.1\n")
    under_way = run_all(time.sleep, [0.05] * 1000, fragile.scheduler_address)
    next(under_way)
    with worker_in(tmp_path, fragile):
        for results in (under_way, run_all(abs, [], fragile.scheduler_address)):
            with pytest.raises(PipelineError, match=r"ssi-pipeline code .*; duckdb 0\.1 there"):
                list(results)


def test_day_and_reasons_are_as_without_a_cluster_though_a_worker_is_killed(
    cluster, clinic, prefect_client, command, monkeypatch
):
    monkeypatch.setenv("SSI_BLOCK_ROWS", "50")
    monkeypatch.chdir(clinic.folder)
    clinic.configure("fit_rows", 150)
    clinic.configure("imputation", {"tau": 1})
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
    for remote, expected in zip(results(), local, strict=True):
        pd.testing.assert_frame_equal(remote, expected, check_exact=True)
    assert victims
    assert jobs_run(cluster) >= before + 6 + 4


def test_scoring_day_is_as_without_a_cluster(cluster, running, monkeypatch):
    monkeypatch.setenv("SSI_BLOCK_ROWS", "80")
    running.configure("refit", "manual")
    assert running.run(2).refitted is False
    local, before = running.table(2), jobs_run(cluster)
    running.configure("dask.scheduler", cluster.scheduler_address)
    assert running.run(2, force=True).refitted is False
    pd.testing.assert_frame_equal(running.table(2), local, check_exact=True)
    assert jobs_run(cluster) >= before + 3


@pytest.mark.slow
def test_comparison_gives_the_local_result(cluster, clinic):
    def errors():
        results = compare_methods.__wrapped__(clinic.project.config, clinic.records(1))
        return {(result.method, *result.metrics.values()) for result in results}

    local, before = errors(), jobs_run(cluster)
    clinic.configure("dask.scheduler", cluster.scheduler_address)
    assert errors() == local
    assert jobs_run(cluster) == before + len(local)


def test_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(our_cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(PipelineError, match=f"{address} cannot be reached"):
            list(run_all(abs, [1], address))
