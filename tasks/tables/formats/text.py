"""Text of any length, as UTF-8 with one kind of line end, to be read from any offset."""

from collections.abc import Iterable, Iterator
from io import BytesIO
from typing import IO

from tasks.tables.temporary import TempBytes

_BLOCK_BYTES = 4 * 1024**2
_LINES_BYTES = 64 * 1024


def blocks_of(file: IO[bytes]) -> Iterator[bytes]:
    """The whole file in blocks, from its start."""
    file.seek(0)
    while block := file.read(_BLOCK_BYTES):
        yield block


class Text:
    def __init__(self, blocks: Iterable[bytes]) -> None:
        self._bytes = TempBytes(blocks)
        self._origin, self._end = 0, self._bytes.size

    def __len__(self) -> int:
        return self._end - self._origin

    def cut(self, *, first: int = 0, last: int = 0) -> None:
        """Drop the `first` and the `last` bytes."""
        self._origin, self._end = self._origin + first, self._end - last

    def read(self, start: int, size: int) -> bytes:
        return self._bytes.read(self._origin + start, min(size, len(self) - start))

    def ends_with(self, byte: bytes) -> bool:
        return len(self) > 0 and self.read(len(self) - 1, 1) == byte

    def block(self, start: int, size: int | None = None) -> bytes:
        """`size` bytes from `start`, extended to the end of a line."""
        block = self.read(start, size or _BLOCK_BYTES)
        return block + self._bytes.file.readline(len(self) - start - len(block))

    def blocks(self, start: int = 0, size: int | None = None) -> Iterator[bytes]:
        while block := self.block(start, size):
            yield block
            start += len(block)

    def lines(self, start: int = 0) -> Iterator[bytes]:
        for block in self.blocks(start, _LINES_BYTES):
            yield from BytesIO(block)
