"""A delivery's text becomes typed rows under the configured rules, and a list of its faults."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.categories import parse_categories
from ssi.cells.numbers import within_bounds
from ssi.cells.parsed import Parsed
from tasks.common.errors import DataError, Place
from tasks.config.columns import TableRules
from tasks.tables.parsing.dates import parse_dates
from tasks.tables.parsing.faults import Fault, broken_rows, describe, list_faults, too_many
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.numbers import parse_numbers
from tasks.tables.parsing.selection import chosen_rows, is_among, only, recoded
from tasks.tables.raw import RawTable


@dataclass(frozen=True, eq=False)
class TypedTable:
    rows: pd.DataFrame
    faults: pd.DataFrame  # file, line, column, value, reason, key
    rejection: DataError | None  # for `stopping` to end
    notes: tuple[str, ...]
    # The `row_id` of each row; and the ids, or else the keys, whose rows `where` left out.
    row_ids: pd.Series | None = None
    withdrawn: pd.Series | None = None


def type_table(whole: RawTable, rules: TableRules) -> TypedTable:
    """Bad cells become gaps; bad rows are left out. Both are listed."""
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
    kept = rows[rules.key].notna().to_numpy() & sound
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
    identities = rows[rules.key] if row_ids is None else row_ids
    has_identity = bool(rules.row_id) or rules.rows != "events"
    if has_identity and rules.where:
        withdrawn = as_series(parse_keys(whole.cells[identity_at].filter(~chosen)).values).dropna()
        withdrawn = withdrawn[~is_among(withdrawn, identities)].drop_duplicates()
    if has_identity:
        copies, conflicts = _repeats(rows, identities, kept)
        conflicts &= rules.rows != "several" or row_ids is not None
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
    missing = column.gap_codes(rules.missing)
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
    parsed = parse_numbers(raw, position, missing=missing, decimal=rules.decimal)
    return within_bounds(
        parsed,
        is_whole=column.type == "integer",
        low=column.min,
        high=column.max,
        codes=column.codes,
        is_positive=name in rules.positive,
    )


def _ids(cells: pa.ChunkedArray, missing: tuple[str, ...]) -> Parsed:
    """Like keys, but a blank one is a gap and no fault."""
    ids = parse_keys(cells)
    values = pc.if_else(pc.is_in(ids.values, pa.array(missing, pa.string())), None, ids.values)
    return Parsed(values, {why: rows for why, rows in ids.bad.items() if "blank" not in why})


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
