"""Time and memory of a call."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any


@dataclass(frozen=True)
class Cost:
    """`gigabytes` is the peak of the whole process so far, input table included."""

    result: Any
    seconds: float
    cpu_seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s ({self.cpu_seconds:.3g} s of CPU)"


def measure(call: Callable[[], Any], repeats: int = 1) -> Cost:
    """Return the cost of the quickest of `repeats` calls."""
    costs = []
    for _ in range(repeats):
        start, cpu_start = time.perf_counter(), time.process_time()
        result = call()
        seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
        costs.append(Cost(result, seconds, cpu_seconds, _peak_gigabytes()))
    return min(costs, key=lambda cost: cost.seconds)


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` where no earlier work has raised the peak of memory."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
