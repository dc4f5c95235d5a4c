"""A delivery's text becomes typed rows under the configured rules, and a list of its faults."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.bounds import just_within
from ssi.cells.numbers import within_bounds
from ssi.cells.parsed import Parsed
from tasks.common.errors import DataError, Place
from tasks.config.columns import BOUNDS, TableRules
from tasks.tables.chunks import ChunkedTable
from tasks.tables.parsing import readers
from tasks.tables.parsing.faults import Fault, FaultTally, cell_faults, list_faults
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.number_forms import NumberSurvey
from tasks.tables.parsing.repeats import (
    NO_REPEATS,
    Repeats,
    find_repeats,
    hashes_of,
    is_in,
    repeated,
)
from tasks.tables.parsing.selection import Selected, chosen_rows, only
from tasks.tables.raw import RawTable

# A gap would say "not yet", so a bad cell among open-ended dates becomes a day before any other.
# Its row then never counts as valid, and its event gives no response.
UNREADABLE_DAY = -1e6


@dataclass(frozen=True, eq=False)
class TypedTable:
    rows: pd.DataFrame
    faults: pd.DataFrame  # file, line, column, value, reason, key
    rejection: DataError | None = None  # for `stopping` to end
    notes: tuple[str, ...] = ()
    # The `row_id` of each row; and the ids, or else the keys, whose rows `where` left out.
    row_ids: pd.Series | None = None
    withdrawn: pd.Series | None = None


def type_table(whole: RawTable, rules: TableRules) -> TypedTable:
    """Like `TableParser`, for a table in memory."""
    parser = TableParser(ChunkedTable.of(whole), rules)
    parts = list(parser)

    def stacked(name: str) -> Any:
        values = [getattr(part, name) for part in parts]
        return None if values[0] is None else pd.concat(values, ignore_index=True)

    rows, faults, row_ids, withdrawn = map(stacked, ("rows", "faults", "row_ids", "withdrawn"))
    return TypedTable(rows, faults, parser.rejection, parser.notes, row_ids, withdrawn)


def as_series(values: np.ndarray | pa.Array) -> pd.Series:
    if isinstance(values, np.ndarray):
        return pd.Series(values, copy=False)
    return pd.Series(pd.array(values, dtype="str"))


@dataclass(frozen=True, eq=False)
class _Chunk:
    """The rows that `where` chooses, typed but not yet checked for repeated ids."""

    raw: RawTable
    places: np.ndarray  # of its rows in the whole table
    keys: Parsed
    columns: dict[str, Parsed]
    rows: pd.DataFrame
    row_ids: pd.Series | None
    is_sound: np.ndarray
    faults: list[Fault]  # of whole rows
    left_out: pd.Series  # the ids of the other rows, by place


class TableParser:
    """Iterating yields the table's typed chunks. Bad cells become gaps; bad rows are left out.

    `rejection` and `notes` are known afterwards. Nothing depends on the size of the chunks.
    """

    def __init__(self, chunks: ChunkedTable, rules: TableRules) -> None:
        outline = chunks.outline
        self._chunks, self._rules = chunks, rules
        self._selected = Selected(chunks, rules.where)
        self._key = readers.KeyReader(outline.require(rules.key_from or rules.key), self._selected)
        self._positions = {name: self._position(name) for name in rules.columns if name != BOUNDS}
        self._readers = {
            name: self._reader(name, position) for name, position in self._positions.items()
        }
        self._identity = None if rules.rows == "events" else self._key
        if rules.row_id:
            self._identity = readers.KeyReader(outline.require(rules.row_id), self._selected)
        width = sum(position is not None for position in self._positions.values())
        of_rows = {rules.time, rules.known_on, rules.row_id}
        self._tally = FaultTally(outline, self._positions.keys() - of_rows, width)
        self.notes: tuple[str, ...] = ()

    @property
    def rejection(self) -> DataError | None:
        return self._tally.refusal(self._rules.max_bad_share) or self._tally.refusal_if_all_bad()

    def __iter__(self) -> Iterator[TypedTable]:
        shared = self._survey()
        repeats = find_repeats(self._suspects(shared)) if len(shared) else NO_REPEATS
        for chunk in self._parsed():
            typed = self._without(repeats, chunk)
            has_value = typed.rows.drop(columns=self._rules.key).notna().any(axis=None)
            self._tally.add(len(chunk.rows), typed.faults, bool(has_value))
            yield typed
        outline = self._chunks.outline
        notes = [
            *outline.notes,
            *(note for cells in chunk.columns.values() for note in cells.notes),
        ]
        if not self._chunks.count:
            notes.append(f"{outline.name} has a header but no rows.")
        self.notes = tuple(notes)

    def _survey(self) -> np.ndarray:
        """Show every chunk to the readers, and return the hashes of the repeated ids."""
        hashes = [np.zeros(0, np.uint64)]
        for whole in self._chunks:
            readable = only(whole, chosen_rows(whole, self._rules.where)).emptied()
            for name, reader in self._readers.items():
                self._position(name, whole)  # Two columns of one name must agree throughout.
                reader.see(readable)
            whole.require(self._rules.key_from or self._rules.key)
            if self._identity:
                ids = parse_keys(whole.cells[self._identity.position], are_countries=True).values
                hashes.append(hashes_of(pc.drop_null(ids)))
        return repeated(hashes)

    def _suspects(self, shared: np.ndarray) -> Iterator[pd.DataFrame]:
        for chunk in self._parsed():
            ids = chunk.rows[self._rules.key] if chunk.row_ids is None else chunk.row_ids
            states = np.where(chunk.is_sound, "sound", "bad")
            chosen = pd.DataFrame({"row": chunk.places, "id": ids, "state": states})
            others = chunk.left_out.rename_axis("row").reset_index(name="id")
            values = chunk.rows.set_axis(
                [f"c{position}" for position in range(chunk.rows.shape[1])], axis=1
            )
            rows = pd.concat([chosen.join(values), others.assign(state="left out")])
            rows = rows[rows["id"].notna()]
            rows.insert(0, "hash", hashes_of(pa.array(rows["id"], pa.large_string())))
            yield rows[is_in(rows["hash"].to_numpy(), shared)]

    def _parsed(self) -> Iterator[_Chunk]:
        start = 0
        for whole in self._chunks:
            yield self._parse(whole, start)
            start += len(whole.lines)

    def _parse(self, whole: RawTable, start: int) -> _Chunk:
        rules = self._rules
        chosen = chosen_rows(whole, rules.where)
        raw = only(whole, chosen)
        readable = raw.emptied()
        keys, is_whole, faults = self._key.of_rows(raw, rules.key)
        columns = {name: self._column(name, readable) for name in self._positions}
        parsed = {rules.key: keys, **columns}
        if rules.bounded:
            parsed[BOUNDS] = _bounds(columns, len(raw.lines))
        rows = pd.DataFrame(
            {name: as_series(cells.values) for name, cells in parsed.items()}, copy=False
        )

        is_sound = rows[rules.key].notna().to_numpy() & is_whole
        for name in filter(None, (rules.time, rules.known_on)):
            undated = _undated(columns[name])
            faults += cell_faults(undated, is_sound, name, self._positions[name])
            is_sound &= ~np.isnan(undated.values)
        row_ids, left_out = None, pd.Series([], index=np.arange(0), dtype="str")
        if self._identity and rules.row_id:
            ids = self._identity.parse(readable)
            faults += cell_faults(ids, is_sound, rules.row_id, self._identity.position)
            row_ids = as_series(ids.values)
            is_sound &= row_ids.notna().to_numpy()
        if self._identity and rules.where:
            left_out = as_series(self._identity.parse(only(whole, ~chosen)).values)
            left_out = left_out.set_axis(start + np.flatnonzero(~chosen)).dropna()
        places = start + np.flatnonzero(chosen)
        return _Chunk(raw, places, keys, columns, rows, row_ids, is_sound, faults, left_out)

    def _without(self, repeats: Repeats, chunk: _Chunk) -> TypedTable:
        rules, faults = self._rules, list(chunk.faults)
        kept = chunk.is_sound & ~is_in(chunk.places, repeats.copies)
        if self._identity and (rules.row_id or rules.rows != "several"):
            conflicts = is_in(chunk.places, repeats.conflicts)
            what, name = ("id", rules.row_id) if rules.row_id else ("key", rules.key)
            reason = f"is the {what} of several rows with different values"
            faults.append(Fault(np.flatnonzero(conflicts), name, self._identity.position, reason))
            kept &= ~conflicts
        for name, cells in chunk.columns.items():
            faults += cell_faults(cells, kept, name, self._positions[name])
        withdrawn = chunk.left_out[~is_in(chunk.left_out.index.to_numpy(), repeats.copies)]
        return TypedTable(
            rows=chunk.rows if kept.all() else chunk.rows[kept].reset_index(drop=True),
            faults=list_faults(chunk.raw, faults, chunk.keys.values),
            row_ids=None if chunk.row_ids is None else chunk.row_ids[kept].reset_index(drop=True),
            withdrawn=withdrawn if self._identity and rules.where else None,
        )

    def _column(self, name: str, raw: RawTable) -> Parsed:
        column, parsed = self._rules.columns[name], self._readers[name].parse(raw)
        if name == self._rules.open_ended:
            return replace(parsed, values=np.where(_is_bad(parsed), UNREADABLE_DAY, parsed.values))
        if column.is_text or column.type == "date":
            return parsed
        if parsed.sides is not None:
            values = just_within(parsed.values, parsed.sides, is_whole=column.type == "integer")
            parsed = replace(parsed, values=values)
        return within_bounds(
            parsed,
            is_whole=column.type == "integer",
            low=column.min,
            high=column.max,
            codes=column.codes,
            is_positive=name in self._rules.positive,
        )

    def _position(self, name: str, raw: RawTable | None = None) -> int | None:
        raw, in_file = raw or self._chunks.outline, self._rules.columns[name].from_ or name
        return raw.find(in_file) if name in self._rules.optional else raw.require(in_file)

    def _reader(self, name: str, position: int | None) -> readers.Reader:
        rules, column, outline = self._rules, self._rules.columns[name], self._chunks.outline
        if position is None:
            return readers.AbsentReader(column.is_text)
        if name in rules.blanks and column.levels:
            return readers.BlankReader(position, rules.blanks[name], column.levels[0])
        missing = column.gap_codes(rules.missing)
        reader: readers.Reader
        if column.is_category:
            place = Place(outline.name, column=outline.header[position])
            reader = readers.CategoryReader(position, column.levels, missing, place)
        elif column.type == "date":
            reader = readers.DateReader(position, column, missing, rules.timezone)
        elif column.type == "id":
            reader = readers.KeyReader(position, self._selected, missing)
        else:
            survey = NumberSurvey(position, missing, rules.decimal)
            reader = readers.NumberReader(
                survey, self._selected, rules.flags, name in rules.bounded
            )
        recode = rules.recode.get(name)
        return reader if recode is None else readers.RecodedReader(reader, position, recode)


def _bounds(columns: dict[str, Parsed], count: int) -> Parsed:
    """Return for each row, as JSON, the side of each of its cells that is a bound."""
    rows: dict[int, dict[str, int]] = {}
    for name, cells in columns.items():
        if cells.sides is not None:
            for row in np.flatnonzero((cells.sides != 0) & ~np.isnan(cells.values)).tolist():
                rows.setdefault(row, {})[name] = int(cells.sides[row])
    texts = (
        [json.dumps(rows[row]) if row in rows else None for row in range(count)] if rows else None
    )
    return Parsed(pa.array(texts, pa.string()) if texts else pa.nulls(count, pa.string()), {})


def _is_bad(cells: Parsed) -> np.ndarray:
    return np.logical_or.reduce([*cells.bad.values()], initial=False)


def _undated(times: Parsed) -> Parsed:
    """The times with each gap marked as bad: such an event is neither early nor late."""
    is_gap = np.isnan(times.values) & ~_is_bad(times)
    return replace(times, bad=times.bad | {"is no date, so its row has no time": is_gap})
