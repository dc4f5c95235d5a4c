"""Run independent array computations on several cores, with results in a fixed order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import ThreadpoolController

from ssi.numerics.progress import tracked

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> Iterator[Result]:
    """Yield `work(item)` for each item, in order. NumPy releases the GIL while it computes."""
    n_threads = min(_n_threads(n_jobs), len(items))
    if n_threads <= 1:
        yield from map(work, items)
        return
    with _libraries().limit(limits=1, user_api="blas"), ThreadPoolExecutor(n_threads) as pool:
        yield from pool.map(work, items)


def prefetched(items: Iterator[Item]) -> Iterator[Item]:
    """Yield `items`, none of which is None. A thread makes the next while the caller uses one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def in_blocks(
    work: Callable[[np.ndarray], Result],
    table: np.ndarray,
    blocks: Sequence[np.ndarray],
    n_jobs: int | None,
) -> Iterator[tuple[np.ndarray, Result]]:
    """Yield each block of row positions with `work(table[block])`, in order.

    This goes through joblib, so a caller's `parallel_config` can send the blocks to a cluster;
    `work` must then be picklable. Its dispatch is too slow for the solver's inner loop.
    """
    if len(blocks) <= 1:
        yield from ((rows, work(table[rows])) for rows in blocks)
        return
    parallel = Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
    with _libraries().limit(limits=1 if _n_threads(n_jobs) > 1 else None, user_api="blas"):
        results = parallel(delayed(work)(table[rows]) for rows in blocks)
        yield from zip(tracked(blocks, "Imputing blocks of rows"), results, strict=True)


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread. Usable as a decorator.

    On our small matrices their threads gain nothing, and NumPy's, SciPy's and scikit-learn's pools
    then spin against each other, which can double the time.
    """
    with _libraries().limit(limits=1):
        yield


def worthwhile(n_jobs: int | None, is_large: bool) -> int:
    """Return the number of threads to use: one for small work, which more would slow down."""
    n_threads = _n_threads(n_jobs)
    return max(n_threads, 1) if is_large else 1


def spans(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into slices of at most `size`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def _n_threads(n_jobs: int | None) -> int:
    """Read `n_jobs` as scikit-learn does, but for this machine, whatever joblib's backend is."""
    if n_jobs is None:
        return 1
    if n_jobs == 0:
        raise ValueError("n_jobs must be a number of threads, or -1 for all cores, not 0.")
    return n_jobs if n_jobs >= 0 else cpu_count() + 1 + n_jobs


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
