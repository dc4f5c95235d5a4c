"""Bytes become text. A byte-order mark decides, then a declared encoding, and last a guess."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import IO

import charset_normalizer

from tasks.common.errors import Place
from tasks.tables.choices import UndecidedError
from tasks.tables.chunks import ChunkedTable
from tasks.tables.formats.text import Text, blocks_of

WINDOWS_1252 = "Windows-1252"
_BOM = "\ufeff"
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8", "gb18030")
_NON_ASCII_WORD = re.compile(rb"[@-~]{0,20}[\x80-\xff][0-9@-\xff]*")
_MULTIBYTE = re.compile(rb"[\x80-\xff]\d?[\x80-\xff]")
# In Windows-1252: four accented letters in a row, or a word of just two.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4,}|(?<!\S)[\xb0-\xfe][\xa1-\xfe](?!\S)")
_UTF8_SIGN = re.compile(rb"[A-Za-z]\xc3[\xa0-\xbf]|\xe2[\x80\x82][\x80-\xbf]")  # as in ü, “ or €
_ADVICE = (
    "Save it as UTF-8, or name its encoding: 'encoding: cp1251' in ssi.yaml, "
    "or --encoding cp1251 for init and impute."
)


def to_utf8(file: IO[bytes], declared: str | None, name: str) -> tuple[Text, str | None]:
    """The file as UTF-8 with one kind of line end, and its encoding if that was guessed."""
    file.seek(0)
    known = known_encoding(file.read(4096), declared)
    try:
        return Text(_decoded(file, known or "utf-8", name)), None
    except UndecidedError:
        if known or not (guess := _guess(file)):
            raise
    return Text(_decoded(file, guess, name)), guess


def known_encoding(start: bytes, declared: str | None = None) -> str | None:
    """The encoding that a byte-order mark, the declaration or UTF-16's zero bytes give."""
    for encoding in _UNICODE:
        if start.startswith(_BOM.encode(encoding)):
            return encoding
    declared = declared and codecs.lookup(declared).name
    # In UTF-16, each digit and delimiter has a zero byte, always on the same side.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    has_zeros = max(even, odd) > len(start) / 10 and max(even, odd) >= 4 * min(even, odd)
    if declared == "utf-16" or (has_zeros and not declared):
        return "utf-16-be" if even > odd and has_zeros else "utf-16-le"
    return "utf-32-le" if declared == "utf-32" else declared


def read_embedded_text(
    read: Callable[[str | None], ChunkedTable], declared: str | None, name: str
) -> ChunkedTable:
    """Read a database or a statistical file, whose text may not be the UTF-8 that it should be.

    `read` takes an encoding, or None for the source's own, and raises `UnicodeError` on a misfit.
    """
    try:
        try:
            return read(declared)
        except UnicodeError:
            if declared:
                raise
            return with_guess_noted(read(WINDOWS_1252), WINDOWS_1252)
    except UnicodeError:
        reason = f"cannot be read as {declared or f'UTF-8 or {WINDOWS_1252}'}. {_ADVICE}"
        raise UndecidedError(reason, Place(name), "encoding", names_file=True) from None


def decode_cell(cell: bytes, otherwise: str | None) -> str:
    """A cell of SQLite, which stores the bytes that each of its writers sent."""
    try:
        return cell.decode()
    except UnicodeDecodeError:
        if otherwise is None:
            raise
        return cell.decode(otherwise, "backslashreplace" if otherwise == WINDOWS_1252 else "strict")


def note_on_guess(name: str, guess: str) -> str:
    return f"{name} is not UTF-8, and was read as {guess}."


def with_guess_noted(table: ChunkedTable, guess: str) -> ChunkedTable:
    notes = (note_on_guess(table.outline.name, guess), *table.outline.notes)
    return table.described(notes=notes).hinted(guessed_encoding=guess)


def _decoded(file: IO[bytes], encoding: str, name: str) -> Iterator[bytes]:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    line = 1
    try:
        for number, block in enumerate(blocks_of(file)):
            text = decoder.decode(block)
            yield (text if number else text.lstrip(_BOM)).encode()
            line += text.count("\n")
        yield decoder.decode(b"", final=True).encode()
    except UnicodeDecodeError as error:
        line += error.object[: error.start].decode(encoding, "replace").count("\n")
        reason = f"this is not {encoding} text. {_ADVICE}"
        raise UndecidedError(reason, Place(name, line), "encoding") from None


def _guess(file: IO[bytes]) -> str | None:
    """Windows-1252 or GB18030, as charset-normalizer judges the first words that are not ASCII.

    It is offered only the encodings that could fit. Otherwise it takes Peña for Chinese.
    """
    block = next(block for block in blocks_of(file) if not block.isascii())
    words = _NON_ASCII_WORD.findall(block + file.readline(1024**2))[:2000]
    sample = b" ".join(words)
    in_utf8 = len(_UTF8_SIGN.findall(sample))  # A file that mixes two encodings fits neither.
    candidates = ["utf_8"]
    if not in_utf8 and 2 * len(_NOT_WESTERN.findall(sample)) < len(words):
        candidates.append("cp1252")
    if 4 * in_utf8 < len(words) and _MULTIBYTE.search(sample):
        candidates.append("gb18030")
    match = charset_normalizer.from_bytes(sample, cp_isolation=candidates, threshold=10).best()
    return {"cp1252": WINDOWS_1252, "gb18030": "GB18030"}.get(match.encoding) if match else None
