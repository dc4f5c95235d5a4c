"""A table typed by what it holds, with every row and column kept in its place."""

from contextlib import suppress
from dataclasses import dataclass, replace
from shlex import quote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.categories import parse_categories
from ssi.cells.gaps import GAP_WORDS, signs_with_kin
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import counted, fold, shown
from tasks.common.errors import DataError, Place
from tasks.config.columns import TableRules
from tasks.tables.choices import Choices, for_column
from tasks.tables.parsing.codes import described, special_codes
from tasks.tables.parsing.faults import (
    Fault,
    broken_rows,
    describe,
    list_faults,
    stopping,
    too_many,
)
from tasks.tables.parsing.inference import Guess, check_response_varies, guess_column, is_whole
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.numbers import parse_numbers
from tasks.tables.parsing.rows import as_series
from tasks.tables.raw import RawTable, by_position

_LISTED_FAULTS = 5
# Fewer whole numbers than this may be whole by chance.
_MIN_COUNTS = 10


@dataclass(frozen=True, eq=False)
class InferredTable:
    """`rows` has all of the file's columns; those in `covariates` are numbers or categories."""

    rows: pd.DataFrame
    covariates: list[str]
    response: pd.Series | None
    left_alone: dict[str, str]  # For each other column, what it holds.
    notes: tuple[str, ...]


def infer_table(
    raw: RawTable, choices: Choices, *, key: str | None, response: str | None
) -> InferredTable:
    """Bad cells become gaps, with a note. Too many, or a row that cannot be split, is an error."""
    _refuse_broken_rows(raw)
    key_at = None if key is None else raw.require(key)
    response_at = None if response is None else raw.require(response)
    names = _names(raw)
    for sign in (*choices.missing, *choices.keep):
        if column := sign.rpartition("=")[0]:
            raw.require(column)
    guesses = {
        at: guess_column(
            raw,
            at,
            is_response=at == response_at,
            missing=for_column(choices.missing, name),
            keep=for_column(choices.keep, name),
        )
        for at, name in names.items()
    }
    if key_at is not None:
        guesses[key_at] = Guess(None, "the key")
    if response_at is not None and guesses[response_at].type is None:
        raise DataError(
            f"the response holds {guesses[response_at].holds}, not numbers or categories.",
            Place(raw.name, column=names[response_at]),
        )
    if not any(guess.holds in ("the key", "identifiers") for guess in guesses.values()):
        raw = _with_hollow_rows(raw)

    parsed = {at: _parse(raw, at, guess, choices) for at, guess in guesses.items() if guess.type}
    if response_at is not None:
        check_response_varies(parsed[response_at], Place(raw.name, column=names[response_at]))
    typed = {at: _typed(raw, at, it) for at, it in parsed.items()}
    # A response is not imputed, so one with bad cells stays as it came, and nothing is lost.
    changed = {at: it for at, it in typed.items() if at != response_at or not parsed[at].bad}
    if key_at is not None and raw.stored_as(key_at) not in ("number", "index"):
        changed[key_at] = as_series(pc.coalesce(_keys(raw, key_at), _texts(raw, key_at)))
    columns = {names[at]: changed[at] if at in changed else _as_stored(raw, at) for at in names}
    notes = [*raw.notes, *_fault_notes(raw, parsed, names)]
    for at, it in parsed.items():
        notes += [*it.notes, *_column_notes(raw, at, guesses[at], choices)]
    notes += _code_notes(raw, parsed)
    return InferredTable(
        rows=pd.DataFrame(columns, copy=False),
        covariates=[names[at] for at in parsed if at != response_at],
        response=None if response_at is None else typed[response_at],
        left_alone={names[at]: it.holds for at, it in guesses.items() if it.type is None},
        notes=tuple(notes),
    )


def _refuse_broken_rows(raw: RawTable) -> None:
    broken = list_faults(raw, [broken_rows(raw)], pa.nulls(len(raw.lines), pa.string()))
    if len(broken):
        more = f"{counted(len(broken), 'row')} cannot be read. " if len(broken) > 1 else ""
        raise describe(raw, broken.iloc[0]).advised(f"{more}Nothing was written.")


def _names(raw: RawTable) -> dict[int, str]:
    """A name for each column's position. An exact copy of a column is dropped."""
    names = {at: name for at, name in enumerate(raw.header) if name and raw.find(name) == at}
    unnamed = [at for at, name in enumerate(raw.header) if not name]
    names |= {at: f"unnamed_{at + 1}" if at else "" for at in unnamed}
    return dict(sorted(names.items()))


def _with_hollow_rows(raw: RawTable) -> RawTable:
    """Where nothing names the rows, `,,,` is a record with no value, and holds its place.

    Several that come only at the end are what a spreadsheet leaves below a table.
    """
    hollow = np.array(raw.form.hollow, dtype=np.int64)
    if not len(hollow) or not len(raw.lines) or (len(hollow) > 1 and hollow[0] > raw.lines[-1]):
        return raw
    lines = np.concatenate([raw.lines, hollow])
    order = np.argsort(lines)
    gaps = pa.repeat("", len(hollow))
    columns = [pa.chunked_array([*column.chunks, gaps]).take(order) for column in raw.cells.columns]
    note = f"{raw.place(hollow[0])}: kept {counted(len(hollow), 'row')} with no value at all."
    return replace(raw, cells=by_position(columns), lines=lines[order], notes=(*raw.notes, note))


def _parse(raw: RawTable, position: int, guess: Guess, choices: Choices) -> Parsed:
    name = raw.header[position]
    missing = (*guess.missing, *for_column(choices.missing, name))
    if guess.type == "category":
        cells, place = raw.cells[position], Place(raw.name, column=name)
        return parse_categories(cells, levels=guess.levels, missing=missing, place=place)
    return parse_numbers(raw, position, missing=missing, decimal=choices.decimal)


def _typed(raw: RawTable, position: int, parsed: Parsed) -> pd.Series:
    column = as_series(parsed.values)
    if raw.stored_as(position) == "boolean":
        return column.map({"true": True, "false": False}).astype("boolean")
    if isinstance(parsed.values, np.ndarray):
        return column.astype("Int64") if _is_count(raw, position, parsed.values) else column
    return column.astype("category") if raw.stored_as(position) == "category" else column


def _is_count(raw: RawTable, position: int, values: np.ndarray) -> bool:
    """As in Python, where an integer dtype keeps a column whole: 3 is a count, and 3.0 is not."""
    if raw.stored_as(position) == "float" or not is_whole(values, at_least=_MIN_COUNTS):
        return False
    with_decimals = pc.match_substring_regex(raw.cells[position], r"\d[.,]00?(\D|$)")
    return 2 * pc.sum(with_decimals).as_py() < np.count_nonzero(~np.isnan(values))


def _keys(raw: RawTable, position: int) -> pa.Array:
    return parse_keys(raw.cells[position]).values


def _texts(raw: RawTable, position: int) -> pa.Array:
    cells = raw.cells[position].combine_chunks()
    return pc.if_else(pc.equal(cells, ""), None, cells)


def _as_stored(raw: RawTable, position: int) -> pd.Series:
    """A column as it came: text, or the type that its format gave it."""
    texts, stored = _texts(raw, position), raw.stored_as(position)
    with suppress(ValueError):
        if stored == "timestamp":
            return pd.to_datetime(as_series(texts), format="ISO8601")
        if stored == "duration":
            return pd.to_timedelta(as_series(texts))
        if stored == "date":
            return texts.cast(pa.date32()).to_pandas()
        has_point = pc.any(pc.match_substring(texts, ".")).as_py()
        if stored == "float" or (stored == "number" and has_point):
            return texts.cast(pa.float64()).to_pandas()
        if stored in ("number", "index"):
            return texts.cast(pa.int64()).to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    return as_series(texts)


def _fault_notes(raw: RawTable, parsed: dict[int, Parsed], names: dict[int, str]) -> list[str]:
    faults = [
        Fault(np.flatnonzero(rows), names[at], at, reason)
        for at, column in parsed.items()
        for reason, rows in column.bad.items()
    ]
    listed = list_faults(raw, faults, pa.nulls(len(raw.lines), pa.string()))
    limit = TableRules.model_fields["max_bad_share"].default
    if refusal := too_many(raw, listed, listed["column"].notna(), len(parsed), limit):
        raise stopping(refusal, "written")
    first = listed.head(_LISTED_FAULTS)
    notes = [f"{describe(raw, fault)} It counts as a gap." for _, fault in first.iterrows()]
    if more := len(listed) - len(first):
        notes.append(f"{raw.name}: so do {counted(more, 'more bad cell')}.")
    return notes


def _column_notes(raw: RawTable, position: int, guess: Guess, choices: Choices) -> list[str]:
    name = raw.header[position]
    where = Place(raw.name, column=name)
    notes = [f"{where}: {shown(word)} counts as a gap." for word in guess.missing]
    levels = {fold(level): level for level in guess.levels or ()}
    evident = signs_with_kin(levels) | set(map(fold, for_column(choices.keep, name)))
    return notes + [
        f"{where}: {shown(levels[sign])} is kept as a category. "
        f"If it means a gap, add --missing {quote(f'{name}={levels[sign]}')}."
        for sign in sorted(levels.keys() & GAP_WORDS - evident)
    ]


def _code_notes(raw: RawTable, parsed: dict[int, Parsed]) -> list[str]:
    """A code may also be a cap or a price, so it is only named."""
    numbers = {at: it.values for at, it in parsed.items() if isinstance(it.values, np.ndarray)}
    codes = {at: special_codes(values) for at, values in numbers.items()}

    def flag(position: int, text: str) -> str:
        is_amount_elsewhere = any(
            (values == float(text)).any() and all(code.text != text for code in codes[at])
            for at, values in numbers.items()
        )
        scope = f"{raw.header[position]}=" if is_amount_elsewhere else ""
        return f"--missing {quote(scope + text)}"

    return [
        f"{Place(raw.name, column=raw.header[at])}: {described(found)}, but "
        f"{'are kept as numbers' if found[1:] else 'is kept as a number'}. "
        f"To read a gap there, add {' '.join(flag(at, code.text) for code in found)}."
        for at, found in codes.items()
        if found
    ]
