"""Runs of one project take turns."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import FileLock, Timeout

from tasks.project import Project

logger = logging.getLogger("ssi.steps")


@contextmanager
def own_turn(project: Project) -> Iterator[None]:
    """One run at a time in a project. The system frees the lock when its holder dies."""
    project.state.mkdir(exist_ok=True)
    lock = FileLock(project.state / "run.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        logger.info("Another run is using this project; waiting for it")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
