"""Run independent jobs on this machine, or on a Dask cluster when a scheduler is named."""

import logging
import pickle
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import contextmanager
from functools import cache, partial
from importlib.metadata import version
from typing import Any, TypeVar

from joblib import Parallel, delayed

from ssi.data.columns import DataWarning
from tasks.common.errors import PipelineError, UsageError
from tasks.common.hashing import code_digest

J = TypeVar("J")
R = TypeVar("R")
S = TypeVar("S")

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
_POLL_SECONDS = 1
# A job computes with these, or unpickles their objects.
_LIBRARIES = (
    *("numpy", "scipy", "pandas", "pyarrow", "scikit-learn", "numba"),
    *("duckdb", "great-expectations", "pydantic", "distributed"),
)
_INSTALL = "Install the same ssi-pipeline and libraries on every worker, and restart them."


def run_all(
    function: Callable[[J], R], jobs: Sequence[J], scheduler: str | None = None, n_jobs: int = 1
) -> Iterator[tuple[J, R]]:
    """Yield each job with its result as it finishes. `n_jobs` counts local processes."""
    call = partial(_numbered, function)
    if scheduler is None:
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        results = parallel(map(delayed(call), enumerate(jobs)))
    else:
        results = _on_cluster(scheduler, call, enumerate(jobs), keep_order=False)
    for number, result in results:
        yield jobs[number], result


def in_order(
    function: Callable[[S, J], R], shared: S, blocks: Iterable[J], scheduler: str | None
) -> Iterator[R]:
    """Yield `function(shared, block)` for each block, in order."""
    call = partial(function, shared)
    if scheduler is None:
        return map(call, blocks)
    return _on_cluster(scheduler, call, blocks, keep_order=True)


def _numbered(function: Callable[[J], R], numbered_job: tuple[int, J]) -> tuple[int, R]:
    number, job = numbered_job
    return number, function(job)


def _on_cluster(
    scheduler: str, function: Callable[[J], R], jobs: Iterable[J], *, keep_order: bool
) -> Iterator[R]:
    """Yield each job's result. Only about as many jobs are under way as there are threads."""
    with _connected(scheduler) as cluster:
        pickled_function = cluster.share(pickle.dumps(function))
        under_way: list[Future[R]] = []
        for job in jobs:
            under_way.append(cluster.submit(pickled_function, pickle.dumps(job)))
            if len(under_way) > cluster.threads():
                yield cluster.pop_result(under_way, keep_order=keep_order)
        while under_way:
            yield cluster.pop_result(under_way, keep_order=keep_order)


def _run_on_worker(client_versions: dict[str, str], function: bytes, job: bytes) -> Any:
    # Each job checks this before it is unpickled, because a worker can join at any time.
    _require_same(client_versions, _versions(), "A Dask worker")
    # A warning may quote a row, which must not reach a worker's log. Its threads share filters.
    warnings.simplefilter("ignore", DataWarning)
    return pickle.loads(function)(pickle.loads(job))


@cache
def _versions() -> dict[str, str]:
    return {
        "ssi-pipeline code": code_digest("ssi", "expectations", "tasks")[:12],
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        **{name: version(name) for name in _LIBRARIES},
    }


def _require_same(client: dict[str, str], worker: dict[str, str], who: str) -> None:
    differences = [
        f"{name} {worker.get(name)} there, {client[name]} here"
        for name in client
        if worker.get(name) != client[name]
    ]
    if differences:
        raise PipelineError(f"{who} runs other versions: {'; '.join(differences)}. {_INSTALL}")


class _Cluster:
    """A Dask client whose calls end in a plain error, where Dask's own would wait for ever."""

    def __init__(self, client: Any, scheduler: str) -> None:
        self._client, self._scheduler = client, scheduler
        self._executor = client.get_executor(pure=False)

    def share(self, data: bytes) -> Any:
        """Send `data` to the cluster once, and return what stands for it in a job.

        It becomes a task's result, which is made again if its worker dies. Data that is scattered,
        as by joblib's Dask backend, would be lost.
        """
        with self._calling_dask():
            return self._client.submit(bytes, data, pure=False)

    def submit(self, shared_function: Any, job: bytes) -> Future[Any]:
        with self._calling_dask():
            return self._executor.submit(_run_on_worker, _versions(), shared_function, job)

    def threads(self) -> int:
        with self._calling_dask():
            return sum(self._client.nthreads().values())

    def pop_result(self, futures: list[Future[R]], *, keep_order: bool) -> R:
        """Wait for the first of `futures`, or else for any. Remove it and return its result."""
        from distributed import KilledWorker

        awaited = futures[:1] if keep_order else futures
        while not (done := wait(awaited, _POLL_SECONDS, FIRST_COMPLETED).done):
            self.require_a_worker()
        futures.remove(future := done.pop())
        with self._calling_dask():
            error = future.exception()
        if isinstance(error, KilledWorker):
            raise PipelineError(f"Dask workers kept dying on one job: {error}") from error
        if error and not isinstance(error, PipelineError):
            # A worker with another release may fail before it gets to the job's own check.
            self.require_same_versions()
        return future.result()

    def require_a_worker(self) -> None:
        with self._calling_dask():
            try:
                self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            except TimeoutError:
                raise PipelineError(
                    f"The Dask scheduler at {self._scheduler} has no worker, and none came within "
                    f"{_WORKER_SECONDS} seconds. Start one and run again."
                ) from None

    def require_same_versions(self) -> None:
        with self._calling_dask():
            answers = self._client.run(_versions, on_error="return")
        for address, answer in answers.items():
            worker = f"The Dask worker at {address}"
            if isinstance(answer, dict):
                _require_same(_versions(), answer, worker)
            elif not isinstance(answer, OSError):  # which means that it has just left
                raise PipelineError(f"{worker} cannot run this release: {answer}. {_INSTALL}")

    @contextmanager
    def _calling_dask(self) -> Iterator[None]:
        """Report a lost scheduler, which shows in several ways."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, CancelledError | OSError):
                raise
            raise PipelineError(
                f"The connection to the Dask scheduler at {self._scheduler} was lost. "
                "Start it and run again."
            ) from error


@contextmanager
def _connected(scheduler: str) -> Iterator[_Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("A Dask scheduler is set, so install ssi-pipeline[dask].") from None
    # Dask logs a traceback when it gives up reconnecting. Our own error reports the loss.
    logging.getLogger("distributed.client").addFilter(_has_no_traceback)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PipelineError(f"The Dask scheduler at {scheduler} cannot be reached.") from error
    with client:
        cluster = _Cluster(client, scheduler)
        cluster.require_a_worker()
        cluster.require_same_versions()
        yield cluster


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info
