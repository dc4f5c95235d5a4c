"""Mark as crashed the flow runs whose process was killed, which Prefect would show as running.

Each process lists its runs in a file, and holds a lock until it exits. A free lock means it died.
"""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

from filelock import FileLock, Timeout

from flows.services.state_files import made, prefect_home

if TYPE_CHECKING:
    from tasks.config.project import ProjectFolder

REASON = "Its process ended before the run did."
_UNFINISHED = ["PENDING", "RUNNING", "CANCELLING"]


def claim_run(project: "ProjectFolder") -> None:
    """Record that this process runs the flow, and mark crashed runs. Each flow calls it first."""
    from prefect.runtime import flow_run

    lock = _lock_until_exit(_claims_folder(project), os.getpid())
    with Path(lock.lock_file).with_suffix(".runs").open("a") as claims:
        claims.write(f"{flow_run.id}\n")
    mark_crashed_runs(project)


def mark_crashed_runs(project: "ProjectFolder") -> None:
    for claims in _claims_folder(project).glob("*.runs"):
        lock_file = claims.with_suffix(".lock")
        # Another process may be clearing the same files.
        with suppress(Timeout, FileNotFoundError):
            with FileLock(lock_file, blocking=False):
                _end_unfinished(claims.read_text().split())
                claims.unlink()
            lock_file.unlink()


def _claims_folder(project: "ProjectFolder") -> Path:
    return made(prefect_home(project) / "running")


@cache
def _lock_until_exit(folder: Path, process_id: int) -> FileLock:
    lock = FileLock(folder / f"{process_id}-{uuid4().hex}.lock", thread_local=False)
    lock.acquire()
    return lock


def _end_unfinished(run_ids: list[str]) -> None:
    """End one process's runs as crashed, or all as cancelled if any of them was cancelled."""
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
    from prefect.states import Cancelled, Crashed

    wanted = {"id": {"any_": run_ids}, "state": {"type": {"any_": [*_UNFINISHED, "CANCELLED"]}}}
    with get_client(sync_client=True) as client:
        runs = client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))
        was_cancelled = any(run.state_type in ("CANCELLING", "CANCELLED") for run in runs)
        for run in runs:
            ending = Cancelled if was_cancelled else Crashed
            if run.state_type != "CANCELLED":
                client.set_flow_run_state(run.id, ending(message=REASON), force=True)
            tasks = {"flow_run_id": {"any_": [run.id]}, "state": {"type": {"any_": _UNFINISHED}}}
            for task in client.read_task_runs(task_run_filter=TaskRunFilter.model_validate(tasks)):
                client.set_task_run_state(task.id, ending(message=REASON), force=True)
