"""Keys are text, so 007 is not 7. Only what an exporter added to them is taken off."""

from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.gaps import GAP_WORDS
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import SPREADSHEET_ERRORS, flags, matches, narrow, shown, tidy

_GLANCE = 100


def parse_keys(cells: pa.ChunkedArray, are_countries: bool | None = None) -> Parsed:
    """Parse a column of keys. If `cells` are a chunk, give the column's `are_countries`."""
    keys = cells.combine_chunks()
    if pc.all(pc.ascii_is_decimal(keys)).as_py():
        return Parsed(keys, {})
    rounded = np.zeros(len(keys), dtype=bool)
    if not pc.all(pc.ascii_is_alnum(keys)).as_py():
        keys = _tidied(keys)
        rounded = matches(keys, r"\d([.,]\d+)?[eE]\+\d+")
    blank = flags(pc.is_in(pc.utf8_lower(keys), pa.array(GAP_WORDS | SPREADSHEET_ERRORS)))
    if blank.any() and (name_countries([cells]) if are_countries is None else are_countries):
        blank &= ~matches(keys, "NA")
    bad = {"is a blank key": blank, "is a key whose digits were rounded away": rounded}
    keys = pc.if_else(blank | rounded, None, keys)
    return Parsed(keys, {reason: rows for reason, rows in bad.items() if rows.any()})


def name_countries(chunks: Iterable[pa.ChunkedArray]) -> bool:
    """Whether all keys are two capitals. Among those, NA is Namibia."""
    has_any = False
    for cells in chunks:
        for part in (cells[:_GLANCE], cells[_GLANCE:]):
            keys = pc.drop_null(parse_keys(part, are_countries=False).values)
            if not matches(keys, "[A-Z]{2}").all():
                return False
            has_any |= len(keys) > 0
    return has_any


def _tidied(keys: pa.Array) -> pa.Array:
    unusual = ~matches(keys, "[!-~]*")
    if unusual.any():
        tidied = [tidy(narrow(key)) for key in keys.filter(unusual).to_pylist()]
        keys = pc.replace_with_mask(keys, unusual, pa.array(tidied, pa.string()))
    # 1.000 may be a thousand, so it stays as it is.
    pointed = matches(keys, r"-?\d+[.,]0+") & ~matches(keys, r"-?\d{1,3}[.,]000")
    if pointed.any():
        keys = pc.if_else(pointed, pc.replace_substring_regex(keys, "[.,]0+$", ""), keys)
    return keys


def mismatch_hint(keys: Collection[str], others: Collection[str]) -> str:
    """A sentence on why a source's keys may match none of the others'. Neither is empty."""
    unlike = f"Its keys look like {shown(min(keys))}, and the others like {shown(min(others))}."
    return near_miss(keys, others) or unlike


def near_miss(keys: Collection[str], others: Collection[str]) -> str | None:
    """A sentence on a key that nearly equals one of `others`, which has none of `keys` exactly."""
    for cause, loosened in (
        ("leading zeros, which spreadsheets drop", lambda key: key.lstrip("0")),
        ("letter case", str.casefold),
        ("spaces or punctuation", lambda key: "".join(filter(str.isalnum, key))),
    ):
        theirs = {loosened(key): key for key in others}
        for key in keys:
            if twin := theirs.get(loosened(key)):
                return f"Its key {shown(key)} differs from {shown(twin)} only in {cause}."
    return None
