"""Run independent jobs on this machine, or on a Dask cluster when a scheduler is named."""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import Parallel, ParallelBackendBase, delayed
from joblib.parallel import SequentialBackend

from ssi.data.columns import DataWarning
from tasks.common.errors import PipelineError, UsageError

J = TypeVar("J")
R = TypeVar("R")
S = TypeVar("S")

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


def in_order(
    function: Callable[[S, J], R], shared: S, blocks: Iterable[J], scheduler: str | None
) -> Iterator[R]:
    """Yield `function(shared, block)` for each block. Only a few are under way at a time."""
    if scheduler is None:
        yield from (function(shared, block) for block in blocks)
        return
    with _client(scheduler) as client:
        # Scattered data would be lost with its worker. What a task made is made again.
        sent = _submit(client, pickle.loads, pickle.dumps(shared))
        under_way: deque[Any] = deque()
        for block in blocks:
            under_way.append(_submit(client, _on_worker, function, sent, pickle.dumps(block)))
            if len(under_way) > sum(client.nthreads().values()):
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()


def _submit(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, pure=False)


def _on_worker(function: Callable[[S, J], R], shared: S, block: bytes) -> R:
    # A worker's log is no place for a warning that quotes a row. Its threads share the filters.
    warnings.simplefilter("ignore", DataWarning)
    return function(shared, pickle.loads(block))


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
    with _client(scheduler) as client:
        yield _Cluster(client.get_executor(pure=False), sum(client.nthreads().values()))


@contextmanager
def _client(scheduler: str) -> Iterator[Any]:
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
            yield client
        except KilledWorker as error:
            raise PipelineError(f"Dask workers kept dying on one job: {error}") from error


def _numbered(function: Callable[[J], R], number: int, job: J) -> tuple[int, R]:
    return number, function(job)
