"""Whom to erase."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

import pyarrow as pa

from ssi.cells.spelling import fold, shown, tidy
from tasks.common.errors import DataError, UsageError
from tasks.config import Config
from tasks.config.links import holders
from tasks.config.reading import ReadOptions
from tasks.tables import read_file
from tasks.tables.formats.encoding import note_on_guess, to_utf8
from tasks.tables.formats.signatures import START_BYTES, format_of
from tasks.tables.parsing.keys import parse_keys

logger = logging.getLogger("ssi.steps")


@dataclass(frozen=True)
class ErasureRequest:
    keys: tuple[str, ...]  # values of the column `by`; none to finish or repeat earlier erasures
    by: str
    keep: tuple[str, ...] = ()  # ids whose rows stay, though only the erased records have them
    readmit: bool = False
    spare: tuple[str, ...] = ()  # keys of records in doubt that are someone else's

    @classmethod
    def of(
        cls,
        config: Config,
        keys: Iterable[str],
        by: str | None = None,
        keep: Iterable[str] = (),
        *,
        readmit: bool = False,
        spare: Iterable[str] = (),
    ) -> Self:
        """Validate a request. Keys are parsed as in a delivery: ` 42.0` is 42, and 042 is not."""
        ids = list(holders(config.sources, "id"))
        listing = f"Its ids are {', '.join(ids)}." if ids else "It has no column of type id."
        for flag, name in (("--by", by or config.key), *(("--keep", name) for name in keep)):
            if name not in ids and (flag, name) != ("--by", config.key):
                raise UsageError(f"{flag}: {shown(name)} is not an id of this project. {listing}")
        return cls(_parsed(keys), by or config.key, tuple(keep), readmit, _parsed(spare))


def _parsed(keys: Iterable[str]) -> tuple[str, ...]:
    given = list(keys)
    parsed = parse_keys(pa.chunked_array([given], pa.string())).values.tolist()
    for text, key in zip(given, parsed, strict=True):
        if key is None and text != "NA":  # In a column of countries, that is Namibia.
            raise UsageError(f"{shown(text)} cannot be a key: it is blank, or was rounded.")
    return tuple(dict.fromkeys(key or "NA" for key in parsed))


def keys_in(path: Path, column: str) -> list[str]:
    """The keys in a list with one on each line, or in this column of a table."""
    name = str(path)
    try:
        with path.open("rb") as file:
            lines = _lines_of_list(file, name, column)
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    if lines is not None:
        keys = list(filter(None, map(tidy, lines)))
        keys = keys[1:] if keys and fold(keys[0]) == fold(column) else keys
    else:
        raw = read_file(path, ReadOptions(), name=name, expected=[column])
        for line, reason in raw.form.broken:
            raise DataError(f"this row {reason}, so its key is in doubt.", raw.place(line))
        _warn_of_guess(name, raw.form.guessed_encoding)
        keys = list(filter(None, map(tidy, raw.cells[raw.require(column)].to_pylist())))
    if not keys:
        raise UsageError(f"{path} has no keys.")
    return keys


def _lines_of_list(file: IO[bytes], name: str, column: str) -> list[str] | None:
    """The file's lines, or None if it is a table: it has several columns, or is not text."""
    if format_of(file.read(START_BYTES), "", name) != "text":
        return None
    text, guess = to_utf8(file, None, name)
    content = text.read(0, len(text)).decode()
    names = fold(content.partition("\n")[0]).split()
    if any(sign in content for sign in ',;\t|"{\0') or (names[1:] and fold(column) in names):
        return None
    _warn_of_guess(name, guess)
    return content.splitlines()


def _warn_of_guess(name: str, guess: str | None) -> None:
    if guess:
        logger.warning(note_on_guess(name, guess))
