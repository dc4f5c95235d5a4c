"""Whom to erase."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pyarrow as pa

from ssi.cells.spelling import fold, shown, tidy
from tasks.common.errors import DataError, UsageError
from tasks.config import Config
from tasks.config.links import holders
from tasks.config.reading import ReadOptions
from tasks.tables import read_file
from tasks.tables.parsing.keys import parse_keys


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
        """Keys are read as a delivery's are, so ` 42.0` is 42, and 042 is not."""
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
    """A list with a key on each line, or a table that has this column."""
    try:
        lines = path.read_text("utf-8-sig").splitlines()
    except UnicodeDecodeError:
        lines = None
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from None
    if lines is not None and not any(sign in line for line in lines for sign in ',;\t|"{\0'):
        keys = list(filter(None, map(tidy, lines)))
        keys = keys[1:] if keys and fold(keys[0]) == fold(column) else keys
    else:
        raw = read_file(path, ReadOptions(), name=str(path), expected=[column])
        for line, reason in raw.form.broken:
            raise DataError(f"this row {reason}, so its key is in doubt.", raw.place(line))
        keys = list(filter(None, map(tidy, raw.cells[raw.require(column)].to_pylist())))
    if not keys:
        raise UsageError(f"{path} has no keys.")
    return keys
