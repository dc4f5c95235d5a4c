"""Ask the system what other processes are doing with a file."""

import signal
import struct
import sys
from pathlib import Path

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

_LINUX_LOCK = struct.Struct("hhqqi4x")  # struct flock: type, whence, start, length, process


def holder_of(path: Path, *, to_write: bool) -> str | None:
    """Who holds a lock that keeps us from opening the file, if anyone does."""
    if fcntl is None:
        try:
            path.open("r+b" if to_write else "rb").close()
        except PermissionError:
            return "another process"
        return None
    with path.open("r+b" if to_write else "rb") as file:
        try:
            fcntl.lockf(file, (fcntl.LOCK_EX if to_write else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except OSError:
            return _process_holding(file.fileno())
    return None


def is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on a file that is open for writing. Elsewhere we cannot tell."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    with path.open("rb") as file:
        try:
            # A writer that arrives during the lease sends a signal: make it a harmless one.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as refusal:
            return isinstance(refusal, BlockingIOError)
    return False


def _process_holding(descriptor: int) -> str:
    if sys.platform == "linux":
        wanted = _LINUX_LOCK.pack(fcntl.F_WRLCK, 0, 0, 0, 0)
        *_, process = _LINUX_LOCK.unpack(fcntl.fcntl(descriptor, fcntl.F_GETLK, wanted))
        if process > 0:
            return f"process {process}"
    return "another process"
