import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from flows.services.address import free_address

from .running import (
    descendants,
    eventually,
    living_processes,
    run,
    small_project,
    user_environment,
)

COMMAND = """
import sys, time
from flows.services import claim_run, prefect_api
from tasks.config.project import ProjectFolder

project = ProjectFolder.open(".")
with prefect_api(project) as ready:
    assert not {"prefect", "mlflow"} & set(sys.modules)
    from prefect import flow, task

    @task
    def step(hang):
        if hang:
            print("hanging", flush=True)
            time.sleep(600)

    @flow(flow_run_name=sys.argv[1])
    def steps():
        claim_run(project)
        for _ in range(20):
            step(hang=sys.argv[1] == "killed")
        raise ValueError("an expected failure")

    ready()
    steps(return_state=True)
"""


def command(name):
    return [sys.executable, "-P", "-c", COMMAND, name]


def history(folder):
    """For each flow run, its state and those of its task runs."""
    query = """
        SELECT flow_run.name, flow_run.state_type, task_run.state_type, count(*)
        FROM flow_run JOIN task_run ON task_run.flow_run_id = flow_run.id GROUP BY 1, 2, 3
    """
    with closing(sqlite3.connect(folder / ".ssi/prefect/prefect.db")) as database:
        return {name: tuple(states) for name, *states in database.execute(query)}


@pytest.fixture(scope="module")
def two_at_once(tmp_path_factory):
    """On a new project, one command runs to its end while another hangs in a task."""
    folder = small_project(tmp_path_factory.mktemp("odd name #100%"))
    dead_proxy = free_address().url
    with subprocess.Popen(
        command("killed"), cwd=folder, env=user_environment(), stdout=subprocess.PIPE, text=True
    ) as hanging:
        try:
            finished = run(command("finished"), folder, HTTP_PROXY=dead_proxy, NO_PROXY="")
            assert hanging.stdout.readline() == "hanging\n"
            yield folder, finished, hanging
        finally:
            hanging.kill()


def test_a_failed_flow_prints_nothing_and_keeps_every_task_run(two_at_once):
    folder, finished, _ = two_at_once
    assert (finished.returncode, finished.stdout, finished.stderr) == (0, "", "")
    assert history(folder)["finished"] == ("FAILED", "COMPLETED", 20)


def test_a_killed_command_leaves_no_server_and_its_run_ends_up_crashed(two_at_once):
    folder, _, hanging = two_at_once
    assert eventually(lambda: history(folder).get("killed"))[0] == "RUNNING"
    servers = descendants(hanging.pid)
    assert servers

    hanging.send_signal(signal.SIGKILL)
    eventually(lambda: not servers & set(living_processes()))
    run(command("next"), folder).check_returncode()

    assert history(folder) == {
        "finished": ("FAILED", "COMPLETED", 20),
        "killed": ("CRASHED", "CRASHED", 1),
        "next": ("FAILED", "COMPLETED", 20),
    }


def test_a_database_whose_creation_was_cut_short_is_built_again(tmp_path):
    home = small_project(tmp_path) / ".ssi/prefect"
    home.mkdir(parents=True)
    (home / "unfinished").touch()
    (home / "prefect.db").write_bytes(b"SQLite format 3\0 and no more")

    run(command("first"), tmp_path).check_returncode()

    assert history(tmp_path) == {"first": ("FAILED", "COMPLETED", 20)}
