"""Bytes in any supported encoding become UTF-8 with one kind of line end."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from typing import IO

from tasks.common.errors import Place
from tasks.tables.choices import UndecidedError
from tasks.tables.formats.text import Text, blocks_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
    ("\ufeff".encode("gb18030"), "gb18030"),
)
FALLBACK_ENCODING = "Windows-1252"
_SAMPLE_BYTES = 1_000_000
_ADVICE = (
    "Save it as UTF-8, or name its encoding: 'encoding: cp1251' in ssi.yaml, "
    "or --encoding cp1251 for init and impute."
)


def note_on_guess(name: str, encoding: str | None) -> tuple[str, ...]:
    return (f"{name} is not UTF-8, and was read as {encoding}.",) if encoding else ()


def is_binary(content: bytes) -> bool:
    """Text may be padded with zero bytes, but has few other control characters."""
    start = content[:4096]
    if start.startswith(tuple(mark for mark, _ in _MARKS)):
        return False
    if encoding := _unmarked_utf16(start):
        start = start.decode(encoding, "replace").encode()
    controls = re.findall(rb"[\0-\x08\x0e-\x19]", start)
    return len(set(controls)) > 1 and len(controls) > 2 + len(start) / 50


def to_utf8(
    file: IO[bytes], given: str | None, name: str, expected: Sequence[str]
) -> tuple[Text, str | None]:
    """The content as UTF-8, and its encoding if that had to be inferred from the letters."""
    file.seek(0)
    start = file.read(4096)
    marked = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)
    encoding = marked or _with_byte_order(given, start) or _unmarked_utf16(start)
    guessed = None
    try:
        text = Text(_decoded(file, encoding or "utf-8", name))
    except UndecidedError:
        if encoding:
            raise
        guessed = _legacy_encoding(_unusual_lines(file), name, expected)
        text = Text(_decoded(file, guessed, name))
    if text.read(0, len(codecs.BOM_UTF8)) == codecs.BOM_UTF8:
        text.cut(first=len(codecs.BOM_UTF8))
    text.cut(last=text.ends_with(b"\x1a"))
    return text, guessed


def _with_byte_order(encoding: str | None, start: bytes) -> str | None:
    """For text without a mark."""
    named = encoding and codecs.lookup(encoding).name
    if named == "utf-16":
        return _unmarked_utf16(start) or "utf-16-le"
    return "utf-32-le" if named == "utf-32" else encoding


def _unmarked_utf16(content: bytes) -> str | None:
    """In UTF-16, every digit and delimiter has a zero byte, always on the same side."""
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 10 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _decoded(file: IO[bytes], encoding: str, name: str) -> Iterator[bytes]:
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    try:
        for block in blocks_of(file):
            yield decoder.decode(block).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeDecodeError as error:
        line = _line_at(file, file.tell() - len(error.object) + error.start, encoding)
        reason = f"this is not {encoding} text. {_ADVICE}"
        raise UndecidedError(reason, Place(name, line), "encoding") from None


def _line_at(file: IO[bytes], offset: int, encoding: str) -> int:
    decoder, line = codecs.getincrementaldecoder(encoding)("replace"), 1
    for block in blocks_of(file):
        line += decoder.decode(block[:offset]).count("\n")
        if (offset := offset - len(block)) <= 0:
            break
    return line


def _legacy_encoding(sample: bytes, name: str, expected: Sequence[str]) -> str:
    """Windows-1252 or GB18030. Most bytes are valid in both, so the words must decide."""
    for encoding in ("GB18030", FALLBACK_ENCODING):
        text = sample.decode(encoding, "replace")
        if any(column in text for column in expected if not column.isascii()):
            return encoding
    as_utf8 = sample.decode("utf-8", "replace")
    invalid = as_utf8.count("\ufffd")
    valid = len(re.findall("[^\x00-\x7f\ufffd]", as_utf8))
    if valid < 4 * invalid and _reads_as_gb18030(sample):
        return "GB18030"
    if valid >= invalid or re.search(rb"[a-z]\xc3[\xa0-\xbf]", sample):
        return "utf-8"  # Damaged or mixed with another encoding: decoding names the line.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) for run in runs if len(run) > 3) > sum(map(len, runs)) / 2:
        reason = f"is not text in UTF-8, UTF-16, Windows-1252 or GB18030. {_ADVICE}"
        raise UndecidedError(reason, Place(name), "encoding", names_file=True)
    return FALLBACK_ENCODING


def _unusual_lines(file: IO[bytes]) -> bytes:
    """Whole lines from the first one that is not ASCII."""
    content = b""
    for block in blocks_of(file):
        content = content[content.rfind(b"\n") + 1 :][-_SAMPLE_BYTES:] + block
        if not block.isascii():
            break
    found = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, found.start() if found else 0) + 1
    content = content[start:] + file.read(_SAMPLE_BYTES) + file.readline(_SAMPLE_BYTES)
    end = content.find(b"\n", _SAMPLE_BYTES)
    return content[:end] if end > 0 else content


def _reads_as_gb18030(sample: bytes) -> bool:
    try:
        words = re.findall("([A-Za-z]?)([^\x00-\x7f]+)([A-Za-z]?)", sample.decode("gb18030"))
    except UnicodeDecodeError:
        return False
    return sum(_is_plausible(*word) for word in words) > len(words) / 2


def _is_plausible(before: str, word: str, after: str) -> bool:
    """Western text read as GB18030 gives rare characters, often alone inside a Latin word."""
    if all(letter < "\u0250" or letter == "€" for letter in word):
        return True
    if len(word) == 1:
        return not (before and after) and bool(word.encode("gb2312", "ignore"))
    # A character whose second byte is ASCII is likelier an accent and the letter after it.
    return any(letter.encode("gb18030")[1] > 0x7F for letter in word)
