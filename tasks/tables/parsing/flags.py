"""Flags after a number, such as the `e` of `4302 e`, with which statistical offices qualify it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.notation import readings, unflagged
from ssi.cells.spelling import matches
from tasks.tables.raw import RawTable

_SAMPLE_ROWS = 20_000
# The usual letters, such as e for estimated and p for provisional. k and m may multiply.
_LETTERS = "[bcdefnprsuz]{1,3}|[EFPR]"
_SUFFIXED = r"^\s*(?P<number>[^\pL]*\d%?|:) ?(?P<suffix>[\pL*†‡(\[].*?)\s*$"
_HAS_TEXT = r"(?s).*[^\d\s.,+-].*"
_FLAG = re.compile(rf"{_LETTERS}|\(({_LETTERS})\)|\[({_LETTERS})\]|[*†‡]+")
_MOST_APART = 30  # A number this many times the others' size has a unit, and not a flag.
_FEW_LEVELS = 10


def without_flags(raw: RawTable, position: int, flags: Sequence[str]) -> RawTable:
    """The table with the `flags` taken off the numbers of one column, and off its sign of a gap."""
    if not flags:
        return raw
    cells = unflagged(raw.cells[position], flags)
    return replace(raw, cells=raw.cells.set_column(position, str(position), cells))


def flags_in(raw: RawTable) -> tuple[str, ...]:
    """The suffixes that are evidently flags: in some column, on numbers like its plain ones."""
    found: set[str] = set()
    for column in raw.cells.columns:
        cells = column[:_SAMPLE_ROWS].combine_chunks()
        if not matches(cells, _HAS_TEXT).any():  # The full pattern is slow to compile.
            continue
        numbers, suffixes = pc.extract_regex(cells, _SUFFIXED).drop_null().flatten()
        marks = pc.unique(suffixes).to_pylist()
        if marks and all(map(_FLAG.fullmatch, marks)):
            plain, flagged = _sizes(cells), _sizes(numbers)
            # Classes such as 1, 2 and 2b repeat.
            are_amounts = len(np.unique(plain)) > min(_FEW_LEVELS, len(cells) / 3)
            if are_amounts and (not len(flagged) or _are_alike(plain, flagged)):
                found.update(marks)
    return tuple(sorted(found))


def _sizes(texts: pa.Array) -> np.ndarray:
    read = readings(texts)
    return np.abs(np.fmax(read.with_point, read.with_comma)[read.is_number])


def _are_alike(plain: np.ndarray, flagged: np.ndarray) -> bool:
    return bool(plain.min() / _MOST_APART <= np.median(flagged) <= plain.max() * _MOST_APART)
