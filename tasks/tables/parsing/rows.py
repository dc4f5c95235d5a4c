"""A delivery's text becomes typed rows under the configured rules, and a list of its faults."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.common.errors import DataError
from tasks.config.columns import TableRules
from tasks.tables.parsing.categories import parse_categories
from tasks.tables.parsing.faults import Fault, broken_rows, describe, list_faults, too_many
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.numbers import Parsed, parse_numbers
from tasks.tables.raw import RawTable


@dataclass(frozen=True, eq=False)
class TypedTable:
    rows: pd.DataFrame
    faults: pd.DataFrame  # file, line, column, value, reason, key
    rejection: DataError | None  # for `stopping` to end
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
    readable = raw.emptied()
    # The first cell of a ragged row is the only one known to be in its place.
    keys = parse_keys((raw if key_at == 0 and raw.form.delimiter else readable).cells[key_at])
    columns = {name: _parse(readable, rules, name, at) for name, at in positions.items()}
    parsed = {rules.key: keys, **columns}
    rows = pd.DataFrame({name: as_series(it.values) for name, it in parsed.items()}, copy=False)

    broken = broken_rows(raw)
    sound = np.ones(len(rows), dtype=bool)
    sound[broken.rows] = False
    row_faults = [broken, *_faults(keys, sound, rules.key, key_at)]
    kept = rows[rules.key].notna().to_numpy()
    if not keep_every_row:
        copies, conflicts = _repeats(rows, rules.key, kept & sound)
        reason = "is the key of several rows with different values"
        row_faults.append(Fault(np.flatnonzero(conflicts), rules.key, key_at, reason))
        kept = kept & sound & ~copies & ~conflicts
    cell_faults = [
        fault for name, it in columns.items() for fault in _faults(it, kept, name, positions[name])
    ]

    rows = rows if kept.all() else rows[kept].reset_index(drop=True)
    faults = list_faults(raw, row_faults + cell_faults, keys.values)
    is_cell = faults["column"].isin(list(rules.columns))
    width = sum(at is not None for at in positions.values())
    rejection = too_many(raw, faults, is_cell, width, rules.max_bad_share)
    if not rejection and len(faults) and rows.drop(columns=rules.key).isna().all(axis=None):
        rejection = describe(raw, faults.iloc[0]).advised("No value in this file is good")
    notes = [*raw.notes, *(note for it in columns.values() for note in it.notes)]
    if not len(raw.lines):
        notes.append(f"{raw.name} has a header but no rows.")
    return TypedTable(rows, faults, rejection, tuple(notes))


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
        breaches["has too many digits for a whole number"] = np.abs(values) > 2**53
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
