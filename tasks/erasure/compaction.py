"""Rewrite the warehouse, since DuckDB leaves deleted rows in its free blocks and its log."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from tasks.common import folders
from tasks.warehouse.connection import STORAGE_VERSION, Connection

_COPY = "compacted"
_BLOCK = 2**22


@contextmanager
def compact(warehouse: Connection, path: Path) -> Iterator[str]:
    """Copy the warehouse to a new file, and yield the name under which that is attached.

    After the block, the new file replaces the old one, and the connection is closed.
    """
    [(name,)] = warehouse.execute("SELECT current_database()").fetchall()
    warehouse.execute("CHECKPOINT")
    with folders.drafted(path) as draft:
        literal = str(draft).replace("'", "''")
        warehouse.execute(f"ATTACH '{literal}' AS {_COPY} (STORAGE_VERSION '{STORAGE_VERSION}')")
        warehouse.execute(f'COPY FROM DATABASE "{name}" TO {_COPY}')
        yield _COPY
        warehouse.execute(f"DETACH {_COPY}")
        warehouse.close()
        draft.chmod(path.stat().st_mode)
        # Only POSIX can replace a file that is open.
        former = path.open("r+b") if os.name == "posix" else None
    if former:
        with former:
            _overwrite(former)


def _overwrite(file: BinaryIO) -> None:
    """Fill a file that has been replaced with zeros."""
    status = os.fstat(file.fileno())
    if status.st_nlink:  # A hard link keeps it, and may be someone's backup.
        return
    for start in range(0, status.st_size, _BLOCK):
        file.write(bytes(min(_BLOCK, status.st_size - start)))
    file.flush()
    os.fsync(file.fileno())
