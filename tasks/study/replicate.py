"""Run jobs, here or on a cluster, and keep each one's scores as it finishes."""

from dataclasses import dataclass

from ssi.numerics.progress import tracked
from ssi.study.jobs import Job, JobResult, run_job
from tasks.common.cluster import run_all
from tasks.common.errors import PipelineError
from tasks.common.step import step
from tasks.study.store import Store


@dataclass(frozen=True)
class Replication:
    """The unfinished jobs of one replication."""

    name: str
    jobs: tuple[Job, ...]


@step("{batch.name}")
def replicate(store: Store, batch: Replication, scheduler: str | None, n_jobs: int) -> None:
    finished = run_all(_run, batch.jobs, scheduler, n_jobs)
    for _, (job, outcome) in zip(tracked(batch.jobs, batch.name), finished, strict=True):
        store.add(job, outcome)


def _run(job: Job) -> JobResult:
    try:
        return run_job(job)
    except ValueError as error:
        raise PipelineError(
            f"The method {job.method} failed in the setting {job.cell.setting}: {error}\n"
            "What has finished is kept. With --methods, the others go on without it."
        ) from error
