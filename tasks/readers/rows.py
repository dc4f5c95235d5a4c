"""A delivery's text becomes typed rows under the configured rules, and a list of its faults."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.config.columns import TableRules
from tasks.readers.categories import parse_categories
from tasks.readers.faults import Fault, broken_rows, describe, list_faults, rejection
from tasks.readers.keys import parse_keys
from tasks.readers.numbers import Parsed, parse_numbers
from tasks.readers.raw import RawTable

# Raise it whenever the same text and rules would give other rows: it is part of the cache's key.
RULES_VERSION = 1


@dataclass(frozen=True, eq=False)
class TypedTable:
    rows: pd.DataFrame
    faults: pd.DataFrame  # file, line, column, value, reason, key
    rejection: str | None
    notes: tuple[str, ...]


def type_table(raw: RawTable, rules: TableRules) -> TypedTable:
    """One row a key. Bad cells become gaps; bad rows are left out. Both are listed."""
    return _type(raw, rules, keep_every_row=False)


def type_new_rows(raw: RawTable, rules: TableRules) -> TypedTable:
    """Rows to score: any column may be absent, and each row with a key stays, in its order."""
    lenient = rules.model_copy(update={"optional": tuple(rules.columns)})
    typed = _type(raw, lenient, keep_every_row=True)
    absent = [name for name in rules.columns if _position(raw, lenient, name) is None]
    if not absent:
        return typed
    note = f"{raw.name} lacks {', '.join(absent)}, which count as gaps."
    return replace(typed, notes=(*typed.notes, note))


def _type(raw: RawTable, rules: TableRules, *, keep_every_row: bool) -> TypedTable:
    key_at = raw.require(rules.key_from or rules.key)
    positions = {name: _position(raw, rules, name) for name in rules.columns}
    broken = broken_rows(raw)
    sound = np.ones(len(raw.lines), dtype=bool)
    sound[broken.rows] = False
    keys = parse_keys(raw.cells[key_at])
    if raw.form.delimiter is None and len(broken.rows):
        # A ragged row still has cells, but a line that is not JSON has no key.
        keys = replace(keys, values=pc.if_else(sound, keys.values, None))
    columns = {name: _parse(raw, rules, name, at) for name, at in positions.items()}
    rows = pd.DataFrame(
        {name: as_series(it.values) for name, it in {rules.key: keys, **columns}.items()},
        copy=False,
    )

    row_faults = [broken, *_faults(keys, sound, rules.key, key_at)]
    has_key = rows[rules.key].notna().to_numpy()
    sound &= has_key
    if keep_every_row:
        for name in rules.columns if len(broken.rows) else ():
            rows[name] = rows[name].where(sound)
        kept = has_key
    else:
        copies, conflicts = _repeats(rows, rules.key, sound)
        reason = "is the key of several rows with different values"
        row_faults.append(Fault(np.flatnonzero(conflicts), rules.key, key_at, reason))
        kept = sound = sound & ~copies & ~conflicts
    cell_faults = [
        fault for name, it in columns.items() for fault in _faults(it, sound, name, positions[name])
    ]

    rows = rows if kept.all() else rows[kept].reset_index(drop=True)
    bad_rows = list_faults(raw, row_faults, keys.values)
    bad_cells = list_faults(raw, cell_faults, keys.values)
    faults = pd.concat([bad_rows, bad_cells]).sort_values("line", kind="stable", ignore_index=True)
    cell_count = len(raw.lines) * sum(at is not None for at in positions.values())
    limit = rules.max_bad_share
    refusal = (
        rejection(raw, bad_rows, len(raw.lines), "rows", limit, all_faults=len(faults))
        or rejection(raw, bad_cells, cell_count, "cells", limit, all_faults=len(faults))
        or _wholly_bad(raw, rows.drop(columns=rules.key), faults)
    )
    notes = [*raw.notes, *(note for it in columns.values() for note in it.notes)]
    if not len(raw.lines):
        notes.append(f"{raw.name} has a header but no rows.")
    return TypedTable(
        rows, faults, refusal and f"{refusal}, so nothing was published.", tuple(notes)
    )


def as_series(values: np.ndarray | pa.Array) -> pd.Series:
    if isinstance(values, np.ndarray):
        return pd.Series(values, copy=False)
    return pd.Series(pd.array(values, dtype="str"))


def _position(raw: RawTable, rules: TableRules, name: str) -> int | None:
    in_file = rules.columns[name].from_ or name
    return raw.find(in_file) if name in rules.optional else raw.require(in_file)


def _parse(raw: RawTable, rules: TableRules, name: str, position: int | None) -> Parsed:
    column, count = rules.columns[name], len(raw.lines)
    if position is None:
        gaps = pa.nulls(count, pa.string()) if column.is_category else np.full(count, np.nan)
        return Parsed(gaps, {})
    missing = (*rules.missing, *column.missing)
    if column.is_category:
        return parse_categories(raw.cells[position], levels=column.levels, missing=missing)
    parsed = parse_numbers(raw, position, missing=missing, decimal=rules.decimal)
    values, bad = parsed.values, dict(parsed.bad)
    breaches = {}
    if column.type == "integer":
        breaches["is not a whole number"] = np.floor(values) < values
    if column.min is not None:
        breaches[f"is below the minimum of {column.min:.15g}"] = values < column.min
    if column.max is not None:
        breaches[f"is above the maximum of {column.max:.15g}"] = values > column.max
    if name in rules.positive:
        breaches["is not above 0, as the log transform needs"] = values <= 0
    for reason, rows in breaches.items():
        if rows.any():
            bad[reason] = rows & ~np.isnan(values)
            values = np.where(rows, np.nan, values)
    return Parsed(values, bad, parsed.notes)


def _faults(parsed: Parsed, among: np.ndarray, name: str, position: int | None) -> list[Fault]:
    return [
        Fault(np.flatnonzero(rows & among), name, position, reason)
        for reason, rows in parsed.bad.items()
    ]


def _repeats(rows: pd.DataFrame, key: str, sound: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that repeat an earlier one, and those whose key has several different rows."""
    copies, conflicts = np.zeros((2, len(rows)), dtype=bool)
    codes, keys = rows[key].factorize()
    if len(keys) < len(rows):
        uses = np.bincount(codes[sound], minlength=len(keys) + 1)
        shared = rows[sound & (uses[codes] > 1)]
        is_copy = shared.duplicated()
        in_conflict = (~is_copy).groupby(shared[key]).transform("sum") > 1
        copies[shared.index], conflicts[shared.index] = is_copy, in_conflict
    return copies, conflicts


def _wholly_bad(raw: RawTable, values: pd.DataFrame, faults: pd.DataFrame) -> str | None:
    if faults.empty or values.notna().any(axis=None):
        return None
    return f"{describe(raw, faults.iloc[0])}\nNo value in this file is good"
