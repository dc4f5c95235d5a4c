"""Child processes that end with their parent, however it ends.

The parent holds the child's standard input. The system closes that even after SIGKILL, so a
child stops when its input ends.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from tasks.common.errors import PipelineError

GRACE_SECONDS = 30
POLL_SECONDS = 0.05
MAX_LOG_BYTES = 1_000_000


@dataclass(frozen=True)
class Child:
    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            raise self.failure(f"stopped with status {self.process.returncode}")

    def wait_until(self, condition: Callable[[], bool], seconds: float = 600) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            self.check_alive()
            if time.monotonic() > deadline:
                raise self.failure(f"did not start in {seconds:.0f} seconds")
            time.sleep(POLL_SECONDS)

    def failure(self, what: str) -> PipelineError:
        lines = self.log.read_text(errors="replace").splitlines() if self.log.exists() else []
        last_lines = "".join(f"\n  {line}" for line in lines[-4:])
        return PipelineError(f"{self.name} {what}. Its log is {self.log}{last_lines}")


@contextmanager
def child(
    name: str, module: str, arguments: list[str], folder: Path, environment: Mapping[str, str]
) -> Iterator[Child]:
    """Run a module of this package in `folder`, and write its log there."""
    log = folder / f"{module}.log"
    if log.exists() and log.stat().st_size > MAX_LOG_BYTES:
        log.replace(log.with_suffix(".old.log"))
    with log.open("ab") as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.{module}", *arguments],
            cwd=folder,
            env={**os.environ, **environment},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            # Ctrl-C reaches the parent alone, which then stops its children in order.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    try:
        yield Child(name, process, log)
    finally:
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=GRACE_SECONDS)
        _kill_with_descendants(process.pid)
        process.wait()


def when_released(stop: Callable[[], object]) -> None:
    """In a child: call `stop` when standard input ends, and exit by force if that hangs."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop()
        time.sleep(GRACE_SECONDS)
        leave()

    threading.Thread(target=watch, daemon=True).start()


def leave() -> None:
    """In a child: kill this process and all that it started."""
    _kill_with_descendants(os.getpid())


def _kill_with_descendants(leader: int) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
        else:
            os.killpg(leader, signal.SIGKILL)
