"""Run independent jobs on this machine, or on a Dask cluster when a scheduler is named."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import Parallel, ParallelBackendBase, delayed, parallel_config
from joblib.parallel import SequentialBackend

from tasks.common.errors import PipelineError, UsageError

J = TypeVar("J")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


def run_all(
    function: Callable[[J], R], jobs: Sequence[J], scheduler: str | None = None, n_jobs: int = 1
) -> Iterator[tuple[J, R]]:
    """Yield each job with its result as it finishes. `n_jobs` counts local processes."""
    with _backend(scheduler) as backend:
        parallel = Parallel(
            n_jobs=-1 if backend else n_jobs,
            backend=backend,
            return_as="generator_unordered",
            batch_size=1,
        )
        calls = (delayed(_numbered)(function, number, job) for number, job in enumerate(jobs))
        for number, result in parallel(calls):
            yield jobs[number], result


@contextmanager
def blocks_on(scheduler: str | None) -> Iterator[None]:
    """Within this block, the imputers send their blocks of rows to the cluster."""
    with _backend(scheduler) as backend:
        if backend is None:
            yield
        else:
            with parallel_config(backend=backend):
                yield


class _Cluster(ParallelBackendBase):
    """joblib's own Dask backend scatters arguments to workers, and loses them when one dies.

    Here they stay with the scheduler, which gives a dead worker's jobs to another.
    """

    supports_retrieve_callback = True

    def __init__(self, executor: Executor, threads: int) -> None:
        super().__init__()
        self._executor, self._threads = executor, threads

    def effective_n_jobs(self, n_jobs: int | None) -> int:
        # With one, joblib would run the jobs here.
        return max(self._threads, 2)

    def configure(self, n_jobs: int = 1, parallel: Any = None, **_: Any) -> int:
        self.parallel = parallel
        return self.effective_n_jobs(n_jobs)

    def submit(self, func: Callable[[], Any], callback: Any = None) -> Future[Any]:
        future = self._executor.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, out: Future[Any]) -> Any:
        return out.result()

    def get_nested_backend(self) -> tuple[ParallelBackendBase, None]:
        return SequentialBackend(nesting_level=1), None


@contextmanager
def _backend(scheduler: str | None) -> Iterator[_Cluster | None]:
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise UsageError("A Dask scheduler is set, so install ssi-pipeline[dask].") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PipelineError(f"The Dask scheduler at {scheduler} cannot be reached.") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise PipelineError(f"The Dask scheduler at {scheduler} has no worker.") from None
        try:
            yield _Cluster(client.get_executor(pure=False), sum(client.nthreads().values()))
        except KilledWorker as error:
            raise PipelineError(f"Dask workers kept dying on one job: {error}") from error


def _numbered(function: Callable[[J], R], number: int, job: J) -> tuple[int, R]:
    return number, function(job)
