"""Loops that NumPy cannot express, compiled by Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


def compiled(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and cache the machine code for later processes.

    The code runs on the calling thread alone, so no result depends on the number of cores.
    """
    dispatcher: Any = njit(function, nogil=True, error_model="numpy")
    with suppress(RuntimeError):  # no folder can be written, as in a read-only container
        # `cache=True` sets this attribute too, and Numba has no public way to choose the class.
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


class _OptionalCache(FunctionCache):
    """Numba's cache, except that a file that cannot be read or written only costs a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise almost anything
            with suppress(OSError):
                self.flush()  # writes an empty index, so that the new code can be saved
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        # The disk may be full, or a damaged index may have been impossible to replace.
        with suppress(Exception):
            super().save_overload(signature, code)
