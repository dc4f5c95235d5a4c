"""A job is one method on one replication of one cell. Its scores depend on nothing else."""

import time
import warnings
from dataclasses import dataclass, field

from threadpoolctl import threadpool_limits

from ssi.data.columns import DataWarning
from ssi.study.design import THEOREMS, Cell
from ssi.study.real_data import RealData, score_split
from ssi.study.simulation import score_simulation
from ssi.study.theorems import score_bias


@dataclass(frozen=True)
class Job:
    cell: Cell
    method: str
    replication: int
    data: RealData | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class JobResult:
    scores: dict[str, float]
    cpu_seconds: float


def run_job(job: Job) -> JobResult:
    start = time.thread_time()
    # The jobs fill the cores, and a sum's rounding would depend on the number of threads.
    with threadpool_limits(1), warnings.catch_warnings():
        # A rare level often falls among the test rows alone.
        warnings.simplefilter("ignore", DataWarning)
        if job.data is not None:
            scores = score_split(job.data, job.method, job.replication)
        elif job.cell.setting == THEOREMS:
            scores = score_bias(job.cell, job.replication)
        else:
            scores = score_simulation(job.cell, job.method, job.replication)
    return JobResult(scores, time.thread_time() - start)
