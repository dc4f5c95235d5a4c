"""Load our libraries sooner, by sparing the garbage collector the many objects that they make."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def long_lived() -> Iterator[None]:
    """Pause the collector, and exempt what exists afterwards from it. Only the first use counts."""
    if "flows.shared.runs" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
