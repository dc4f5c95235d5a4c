"""Loops that NumPy cannot express, compiled by Numba."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code for later processes where that is possible.

    The code runs on the calling thread alone, so no result depends on the number of cores.
    """
    try:
        return njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # no folder can be written, as in a read-only container
        return njit(function, nogil=True, error_model="numpy")
