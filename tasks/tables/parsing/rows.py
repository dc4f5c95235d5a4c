"""A delivery's text becomes typed rows under the configured rules, and a list of its faults."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tasks.common.errors import DataError, Place
from tasks.config.columns import TableRules, is_number
from tasks.tables.parsing.categories import parse_categories
from tasks.tables.parsing.dates import parse_dates
from tasks.tables.parsing.faults import Fault, broken_rows, describe, list_faults, too_many
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.numbers import Parsed, parse_numbers
from tasks.tables.parsing.selection import chosen_rows, only, recoded
from tasks.tables.raw import RawTable


@dataclass(frozen=True, eq=False)
class TypedTable:
    rows: pd.DataFrame
    faults: pd.DataFrame  # file, line, column, value, reason, key
    rejection: DataError | None  # for `stopping` to end
    notes: tuple[str, ...]
    # With a `row_id`: that of each row, and those of the rows that `where` left out.
    row_ids: pd.Series | None = None
    withdrawn: pd.Series | None = None


def type_table(raw: RawTable, rules: TableRules) -> TypedTable:
    """Bad cells become gaps; bad rows are left out. Both are listed."""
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


def _type(whole: RawTable, rules: TableRules, *, keep_every_row: bool) -> TypedTable:
    key_at = whole.require(rules.key_from or rules.key)
    positions = {name: _position(whole, rules, name) for name in rules.columns}
    chosen = chosen_rows(whole, rules.where)
    raw = only(whole, chosen)
    readable = raw.emptied()
    # The first cell of a ragged row is the only one known to be in its place.
    keys = parse_keys((raw if key_at == 0 and raw.form.delimiter else readable).cells[key_at])
    columns = {name: _parse(readable, rules, name, at) for name, at in positions.items()}
    parsed = {rules.key: keys, **columns}
    rows = pd.DataFrame(
        {name: as_series(cells.values) for name, cells in parsed.items()}, copy=False
    )

    broken = broken_rows(raw)
    sound = np.ones(len(rows), dtype=bool)
    sound[broken.rows] = False
    row_faults = [broken, *_faults(keys, sound, rules.key, key_at)]
    kept = rows[rules.key].notna().to_numpy() & (sound | keep_every_row)
    if rules.time:
        undated = _undated(columns[rules.time])
        row_faults += _faults(undated, kept, rules.time, positions[rules.time])
        kept &= ~np.isnan(undated.values)
    identity, identity_at, row_ids, withdrawn = rules.key, key_at, None, None
    if rules.row_id:
        identity, identity_at = rules.row_id, raw.require(rules.row_id)
        found = parse_keys(readable.cells[identity_at])
        row_faults += _faults(found, kept, identity, identity_at)
        row_ids = as_series(found.values)
        kept &= row_ids.notna().to_numpy()
        withdrawn = as_series(parse_keys(whole.cells[identity_at].filter(~chosen)).values).dropna()
        withdrawn = withdrawn[~withdrawn.isin(row_ids)].drop_duplicates()
    if not keep_every_row and (rules.row_id or rules.rows != "events"):
        copies, conflicts = _repeats(rows, rows[rules.key] if row_ids is None else row_ids, kept)
        conflicts &= rules.rows != "several"
        reason = f"is the {'id' if rules.row_id else 'key'} of several rows with different values"
        row_faults.append(Fault(np.flatnonzero(conflicts), identity, identity_at, reason))
        kept &= ~copies & ~conflicts
    cell_faults = [
        fault
        for name, cells in columns.items()
        for fault in _faults(cells, kept, name, positions[name])
    ]

    if not kept.all():
        rows = rows[kept].reset_index(drop=True)
        row_ids = None if row_ids is None else row_ids[kept].reset_index(drop=True)
    faults = list_faults(raw, row_faults + cell_faults, keys.values)
    is_cell = faults["column"].isin(rules.columns.keys() - {rules.time, rules.row_id})
    width = sum(at is not None for at in positions.values())
    rejection = too_many(raw, faults, is_cell, width, rules.max_bad_share)
    if not rejection and len(faults) and rows.drop(columns=rules.key).isna().all(axis=None):
        rejection = describe(raw, faults.iloc[0]).advised("No value in this file is good")
    notes = [*raw.notes, *(note for cells in columns.values() for note in cells.notes)]
    if not len(whole.lines):
        notes.append(f"{raw.name} has a header but no rows.")
    return TypedTable(rows, faults, rejection, tuple(notes), row_ids, withdrawn)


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
        gaps = pa.nulls(count, pa.string()) if column.is_text else np.full(count, np.nan)
        return Parsed(gaps, {})
    missing = (*rules.missing, *column.missing)
    if name in rules.recode:
        raw = recoded(raw, position, rules.recode[name])
    if column.is_category:
        place = Place(raw.name, column=raw.header[position])
        cells = raw.cells[position]
        return parse_categories(cells, levels=column.levels, missing=missing, place=place)
    if column.type == "date":
        return parse_dates(raw, position, column, missing=missing, timezone=rules.timezone)
    if column.type == "id":
        return _ids(raw.cells[position], missing)
    # A column's own code means what it says, also where the source lists it as a gap.
    missing = tuple(
        code for code in missing if not is_number(code) or float(code) not in column.codes
    )
    parsed = parse_numbers(raw, position, missing=missing, decimal=rules.decimal)
    return _within_bounds(parsed, rules, name)


def _ids(cells: pa.ChunkedArray, missing: tuple[str, ...]) -> Parsed:
    """Like keys, but a blank one is a gap and no fault."""
    ids = parse_keys(cells)
    values = pc.if_else(pc.is_in(ids.values, pa.array(missing, pa.string())), None, ids.values)
    return Parsed(values, {why: rows for why, rows in ids.bad.items() if "blank" not in why})


def _within_bounds(parsed: Parsed, rules: TableRules, name: str) -> Parsed:
    column, values, bad = rules.columns[name], parsed.values, dict(parsed.bad)
    is_code = np.isin(values, list(column.codes))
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
    for reason, breach in breaches.items():
        if (rows := breach & ~is_code).any():
            bad[reason] = rows & ~np.isnan(values)
            values = np.where(rows, np.nan, values)
    return Parsed(values, bad, parsed.notes)


def _faults(parsed: Parsed, among: np.ndarray, name: str, position: int | None) -> list[Fault]:
    return [
        Fault(np.flatnonzero(rows & among), name, position, reason)
        for reason, rows in parsed.bad.items()
    ]


def _undated(times: Parsed) -> Parsed:
    """An event without a time cannot be placed before or after a decision."""
    is_gap = np.isnan(times.values) & ~np.logical_or.reduce([*times.bad.values()], initial=False)
    return replace(times, bad=times.bad | {"is no date, so its row has no time": is_gap})


def _repeats(
    rows: pd.DataFrame, ids: pd.Series, sound: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that repeat an earlier one, and those whose id has several different rows."""
    copies, conflicts = np.zeros((2, len(rows)), dtype=bool)
    codes, different = ids.factorize()
    if len(different) < len(rows):
        uses = np.bincount(codes[sound], minlength=len(different) + 1)
        shared = pd.concat([ids, rows], axis=1, ignore_index=True)[sound & (uses[codes] > 1)]
        is_copy = shared.duplicated()
        in_conflict = (~is_copy).groupby(shared[0]).transform("sum") > 1
        copies[shared.index], conflicts[shared.index] = is_copy, in_conflict
    return copies, conflicts
