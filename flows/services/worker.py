"""The worker's process: it starts one project's runs, one at a time."""

import asyncio
import sys
import threading
from contextlib import suppress

import httpx
from prefect.workers.process import ProcessWorker

from flows.services.child import leave, when_released
from flows.services.crashed_runs import mark_crashed_runs
from flows.services.state_files import WORK_POOL
from tasks.config.project import ProjectFolder

SWEEP_SECONDS = 10


async def work(project: ProjectFolder, released: threading.Event) -> None:
    name = project.config.name
    worker = ProcessWorker(WORK_POOL, work_queues=[name], limit=1, create_pool_if_not_found=False)
    working = asyncio.create_task(worker.start())
    while not working.done():
        if await asyncio.to_thread(released.wait, SWEEP_SECONDS):
            working.cancel()
            await asyncio.wait([working])
        # A team's server may be down for a while; the worker itself decides when to give up.
        with suppress(httpx.HTTPError):
            await asyncio.to_thread(mark_crashed_runs, project)
    if not working.cancelled():
        working.result()


if __name__ == "__main__":
    release = threading.Event()
    when_released(release.set)
    asyncio.run(work(ProjectFolder.open(sys.argv[1]), release))
    leave()
