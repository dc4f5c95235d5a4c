"""Independent pieces of array work on several cores, with results in a fixed order."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Piece], Result], pieces: Sequence[Piece], n_jobs: int | None
) -> Iterator[Result]:
    """Yield `work(piece)` for each piece, in order. NumPy releases the GIL while it computes."""
    n_threads = min(effective_n_jobs(n_jobs), len(pieces))
    if n_threads <= 1:
        yield from map(work, pieces)
        return
    with _libraries().limit(limits=1, user_api="blas"), ThreadPoolExecutor(n_threads) as pool:
        yield from pool.map(work, pieces)


def spans(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into slices of at most `size`."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
