"""Temporary files for data too large for memory. They have no name, so none is left behind."""

import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO, Generic, TypeVar

import pyarrow as pa

from tasks.common.errors import PipelineError

T = TypeVar("T")

_KEPT_BYTES = 16 * 1024**2


class TempBytes:
    """Bytes that are written once, and then read from any offset. Up to 16 MiB stay in memory."""

    def __init__(self, blocks: Iterable[bytes] = ()) -> None:
        self.file: IO[bytes] = tempfile.SpooledTemporaryFile(_KEPT_BYTES)  # noqa: SIM115
        self.size = 0
        weakref.finalize(self, _discard, self.file)
        for block in blocks:
            self.append(block)

    def append(self, block: bytes | pa.Buffer) -> None:
        try:
            self.file.seek(0, os.SEEK_END)
            self.size += self.file.write(block)
            self.file.flush()
        except OSError as error:
            raise PipelineError(
                f"A large table cannot be written to {tempfile.gettempdir()}: {error.strerror}. "
                "Free some space there, or name another folder in the variable TMPDIR."
            ) from error

    def read(self, start: int, size: int) -> bytes:
        self.file.seek(start)
        return self.file.read(size)


class TempArrowTables:
    """A list of tables, of which only the first few stay in memory."""

    def __init__(self, tables: Iterable[pa.Table] = ()) -> None:
        self._entries: list[pa.Table | tuple[int, int]] = []
        self._bytes = TempBytes()
        self.rows = self.size = 0
        for table in tables:
            self.append(table)

    def append(self, table: pa.Table) -> None:
        self.rows, self.size = self.rows + table.num_rows, self.size + table.nbytes
        if self.size <= _KEPT_BYTES:
            self._entries.append(table)
            return
        stream = pa.BufferOutputStream()
        with pa.ipc.new_stream(stream, table.schema) as writer:
            writer.write_table(table)
        written = stream.getvalue()
        self._entries.append((self._bytes.size, written.size))
        self._bytes.append(written)

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, number: int) -> pa.Table:
        entry = self._entries[number]
        if isinstance(entry, tuple):
            return pa.ipc.open_stream(self._bytes.read(*entry)).read_all()
        return entry

    def __iter__(self) -> Iterator[pa.Table]:
        return map(self.__getitem__, range(len(self)))


class TempObjects(Generic[T]):
    """A list of any objects, which come back one at a time."""

    def __init__(self, items: Iterable[T] = ()) -> None:
        self._bytes, self._spans = TempBytes(), list[tuple[int, int]]()
        for item in items:
            self.append(item)

    def append(self, item: T) -> None:
        packed = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        self._spans.append((self._bytes.size, len(packed)))
        self._bytes.append(packed)

    def __len__(self) -> int:
        return len(self._spans)

    def __iter__(self) -> Iterator[T]:
        return (pickle.loads(self._bytes.read(*span)) for span in self._spans)


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # On a full disk, closing tries the failed write again.
        file.close()
