"""Mark as crashed the flow runs whose process was killed, which Prefect would show as running.

A process lists its runs in a file whose lock it holds for life, so a free lock means it is gone.
"""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import UUID, uuid4

from filelock import FileLock, Timeout

from flows.services.state_files import made, prefect_home

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

    from tasks.config.project import Project

REASON = "Its process ended before the run did."


def claim_run(project: "Project") -> None:
    """Call first in each flow: note that this process runs it, and clear up after dead ones."""
    from prefect.runtime import flow_run

    lock = _life_lock(_claims_folder(project), os.getpid())
    with Path(lock.lock_file).with_suffix(".runs").open("a") as claims:
        claims.write(f"{flow_run.id}\n")
    mark_crashed_runs(project)


def mark_crashed_runs(project: "Project") -> None:
    for claims in _claims_folder(project).glob("*.runs"):
        lock_file = claims.with_suffix(".lock")
        # Another process may be clearing the same files.
        with suppress(Timeout, FileNotFoundError):
            with FileLock(lock_file, blocking=False):
                _crash_unfinished(claims.read_text().split())
                claims.unlink()
            lock_file.unlink()


def _claims_folder(project: "Project") -> Path:
    return made(prefect_home(project) / "running")


@cache
def _life_lock(folder: Path, process_id: int) -> FileLock:
    lock = FileLock(folder / f"{process_id}-{uuid4().hex}.lock", thread_local=False)
    lock.acquire()
    return lock


def _crash_unfinished(run_ids: list[str]) -> None:
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.states import Crashed

    unfinished = {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}
    runs = FlowRunFilter.model_validate({"id": {"any_": run_ids}, "state": unfinished})
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=runs):
            client.set_flow_run_state(run.id, Crashed(message=REASON), force=True)
            _crash_tasks(client, run.id)


def _crash_tasks(client: "SyncPrefectClient", run_id: UUID) -> None:
    from prefect.client.schemas.filters import TaskRunFilter
    from prefect.states import Crashed

    unfinished = {"type": {"any_": ["PENDING", "RUNNING"]}}
    tasks = TaskRunFilter.model_validate({"flow_run_id": {"any_": [run_id]}, "state": unfinished})
    for task in client.read_task_runs(task_run_filter=tasks):
        client.set_task_run_state(task.id, Crashed(message=REASON), force=True)
