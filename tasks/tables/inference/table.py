"""A table with inferred types, which keeps all its rows and columns in their order."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.gaps import GAP_WORDS
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import counted, fold
from tasks.common.blocks import fitted_rows
from tasks.common.errors import DataError, Place
from tasks.common.key_sampling import sampling_ranks
from tasks.tables.choices import Choices, for_column
from tasks.tables.chunks import ChunkedTable, with_lines
from tasks.tables.inference.as_stored import StoredColumn, texts_of
from tasks.tables.inference.column_types import (
    SAMPLE_CELLS,
    Guess,
    check_response_varies,
    guess_column,
    is_whole,
)
from tasks.tables.inference.notes import on_classes, on_codes, on_column, on_faults, on_flags
from tasks.tables.inference.sampling import (
    RareValueSampler,
    ranks_by_position,
    sample_for_inference,
)
from tasks.tables.parsing.faults import FaultTally, broken_rows, cell_faults, describe, list_faults
from tasks.tables.parsing.flags import flags_in
from tasks.tables.parsing.number_forms import NumberSurvey
from tasks.tables.parsing.readers import CategoryReader, KeyReader, NumberReader
from tasks.tables.parsing.rows import as_series
from tasks.tables.raw import RawTable
from tasks.tables.temporary import TempObjects

# Fewer whole numbers than this may be whole by chance, unless they are all 0, 1 or 2.
_MIN_COUNTS = 10
_MIN_KEYS = 100


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows, with all of the file's columns. The index is each row's place in the file."""

    rows: pd.DataFrame
    response: pd.Series | None
    lines: pd.Series

    @classmethod
    def stacked(cls, blocks: list[Self]) -> Self:
        rows, responses, lines = zip(*(vars(block).values() for block in blocks), strict=True)
        response = None if responses[0] is None else pd.concat(responses)
        return cls(pd.concat(rows), response, pd.concat(lines))

    def take(self, rows: np.ndarray) -> Self:
        response = None if self.response is None else self.response[rows]
        return replace(self, rows=self.rows[rows], response=response, lines=self.lines[rows])


class InferredTable:
    """Iterating yields the typed blocks. `covariates` names the numbers and categories.

    Bad cells become gaps, with a note. Too many, or a row that cannot be split, is an error.
    """

    def __init__(
        self, chunks: ChunkedTable, choices: Choices, *, key: str | None, response: str | None
    ) -> None:
        _refuse_broken_rows(chunks)
        self.outline, self._choices = chunks.outline, choices
        self._key_position = None if key is None else self.outline.require(key)
        self._response_position = None if response is None else self.outline.require(response)
        self._size = fitted_rows(len(self.outline.header))
        self._names = _names(chunks)
        sample = sample_for_inference(chunks, self._size, SAMPLE_CELLS)
        self._found_flags = [flag for flag in flags_in(sample) if flag not in choices.flags]
        self._flags = (*choices.flags, *self._found_flags)
        self._guesses = self._guess(sample)
        if not any(guess.holds in ("the key", "identifiers") for guess in self._guesses.values()):
            chunks = _with_blank_rows(chunks)
        self.count = chunks.count
        self._readers = {
            position: self._reader(chunks, position, guess)
            for position, guess in self._guesses.items()
            if guess.type
        }
        self._others = {
            position: StoredColumn(position)
            for position in self._names
            if position not in self._readers or position == self._response_position
        }
        self._blocks = TempObjects[Block]()
        self._notes = self._read(chunks)
        self.covariates = [
            self._names[position]
            for position in self._readers
            if position != self._response_position
        ]
        # For each other column, what it holds.
        self.left_alone = {
            self._names[position]: guess.holds
            for position, guess in self._guesses.items()
            if not guess.type
        }

    def __iter__(self) -> Iterator[Block]:
        return map(self._finished, self._blocks)

    def whole(self) -> Block:
        return Block.stacked(list(self))

    def key_in(self, block: Block) -> pd.Series | None:
        return None if self._key_position is None else block.rows[self._names[self._key_position]]

    @cached_property
    def sample(self) -> Block:
        """The rows to fit on. In a sample, a key's rows stay together and every level occurs."""
        if self.count <= self._size:
            return self.whole()
        rare, parts = RareValueSampler(), []
        for block in self:
            ranks, keys = (
                ranks_by_position(block.lines.index[0], len(block.lines)),
                self.key_in(block),
            )
            if keys is not None and self._has_many_keys:
                ranks = np.where(keys.isna(), ranks, sampling_ranks(keys.astype("str")))
            rows = ranks < self._size / self.count
            for position, cells in self._modelled(block):
                rows |= rare.values(position, cells.notna().to_numpy())
                if self._guesses[position].type == "category":
                    rows |= rare.levels(position, cells.astype("str"))
            # A column of dates shows its type only in its values.
            for name, cells in block.rows.items():
                if cells.dtype == object:
                    rows |= rare.values(name, cells.notna().to_numpy())
            parts.append(block.take(rows))
        return Block.stacked(parts)

    @property
    def notes(self) -> tuple[str, ...]:
        sample = self._numbers_in(self.sample)
        filled = {at: values for at, values in sample.items() if at != self._response_position}
        return (*self.reading_notes, *on_classes(self.outline, filled))

    @property
    def reading_notes(self) -> list[str]:
        """The notes that hold whether or not the table is filled."""
        sample, blocks = self._numbers_in(self.sample), map(self._numbers_in, self)
        return [*self._notes, *on_codes(self.outline, sample, blocks)]

    def _numbers_in(self, block: Block) -> dict[int, np.ndarray]:
        return {
            position: cells.to_numpy(float, na_value=np.nan)
            for position, cells in self._modelled(block)
            if self._guesses[position].type == "number"
        }

    def unfilled_gaps(self) -> dict[str, int]:
        """Count the gaps in the columns of dates or other measurements that are left alone."""
        kinds = ("dates", "durations", "numbers mixed")
        names = [name for name, holds in self.left_alone.items() if holds.startswith(kinds)]
        gaps = Counter[str]()
        for block in self._blocks if names else ():
            for name in names:
                texts = block.rows[name].astype("str").fillna("").str.strip().str.lower()
                gaps[name] += int(texts.isin(GAP_WORDS).sum())
        return dict(+gaps)

    @cached_property
    def _has_many_keys(self) -> bool:
        """Whether to sample by key. With few keys, that could give no rows, or all of them."""
        keys: set[Any] = set()
        for block in self:
            if (block_keys := self.key_in(block)) is not None:
                keys.update(block_keys.dropna().unique()[: self._size])
            if len(keys) * self._size / self.count >= _MIN_KEYS:
                return True
        return False

    def _guess(self, raw: RawTable) -> dict[int, Guess]:
        choices = self._choices
        for sign in (*choices.missing, *choices.keep):
            if column := sign.rpartition("=")[0]:
                raw.require(column)
        guesses = {
            position: guess_column(
                raw,
                position,
                is_response=position == self._response_position,
                missing=for_column(choices.missing, name),
                keep=for_column(choices.keep, name),
                flags=self._flags,
            )
            for position, name in self._names.items()
        }
        for place in map(raw.require, choices.category):
            if guesses[place].type != "category" and guesses[place].holds != "no values":
                guesses[place] = Guess("category", missing=guesses[place].missing)
        if self._key_position is not None:
            guesses[self._key_position] = Guess(None, "the key")
        if (position := self._response_position) is not None and guesses[position].type is None:
            raise DataError(
                f"the response holds {guesses[position].holds}, not numbers or categories.",
                Place(raw.name, column=self._names[position]),
            )
        return guesses

    def _reader(
        self, chunks: ChunkedTable, position: int, guess: Guess
    ) -> NumberReader | CategoryReader:
        name, choices = self.outline.header[position], self._choices
        missing = (*guess.missing, *for_column(choices.missing, name))
        if guess.type == "number":
            return NumberReader(
                NumberSurvey(position, missing, choices.decimal), chunks, self._flags
            )
        signs = [level for level in guess.levels or () if fold(level) in GAP_WORDS]
        return CategoryReader(position, None, missing, Place(self.outline.name, column=name), signs)

    def _read(self, chunks: ChunkedTable) -> list[str]:
        """Type and store the blocks, and return the warnings."""
        for raw in chunks:
            for column in (*self._readers.values(), *self._others.values()):
                column.see(raw)
        modelled = [self._names[position] for position in self._readers]
        tally = FaultTally(self.outline, modelled, len(modelled))
        key = None if self._key_position is None else KeyReader(self._key_position, chunks)
        self._counts = {position: Counter[str]() for position in self._readers}
        responses = []
        for raw in chunks:
            parsed = {position: reader.parse(raw) for position, reader in self._readers.items()}
            self._blocks.append(self._block(raw, parsed, key, tally.rows))
            tally.add(len(raw.lines), self._faults(raw, parsed))
            for position, cells in parsed.items():
                self._counts[position].update(
                    _signs_of_counts(raw, position, cells), bad=bool(cells.bad)
                )
            if self._response_position is not None:
                responses.append(
                    as_series(parsed[self._response_position].values).dropna().unique()[:2]
                )
        if self._response_position is not None:
            response = replace(parsed[self._response_position], values=np.concatenate(responses))
            check_response_varies(
                response, Place(raw.name, column=self._names[self._response_position])
            )
        notes = [
            *chunks.outline.notes,
            *on_flags(self.outline, self._found_flags),
            *on_faults(tally),
        ]
        for position, cells in parsed.items():
            notes += cells.notes
            notes += on_column(self.outline, position, self._guesses[position], self._choices)
        return notes

    def _block(
        self, raw: RawTable, parsed: dict[int, Parsed], key: KeyReader | None, start: int
    ) -> Block:
        typed = {position: as_series(cells.values) for position, cells in parsed.items()}
        columns = typed | {position: column.cells(raw) for position, column in self._others.items()}
        if key and raw.stored_as(position := key.position) not in ("number", "index"):
            columns[position] = as_series(
                pc.coalesce(key.parse(raw).values, texts_of(raw, position))
            )
        rows = pd.DataFrame(
            {name: columns[position] for position, name in self._names.items()}, copy=False
        )
        index = pd.RangeIndex(start, start + len(rows))
        response = (
            None
            if self._response_position is None
            else typed[self._response_position].set_axis(index)
        )
        return Block(rows.set_axis(index), response, pd.Series(raw.lines, index))

    def _faults(self, raw: RawTable, parsed: dict[int, Parsed]) -> pd.DataFrame:
        faults = [
            fault
            for position, cells in parsed.items()
            for fault in cell_faults(cells, True, self._names[position], position)
        ]
        return list_faults(raw, faults, pa.nulls(len(raw.lines), pa.string()))

    def _modelled(self, block: Block) -> Iterator[tuple[int, pd.Series]]:
        for position in self._readers:
            is_response = position == self._response_position and block.response is not None
            yield position, block.response if is_response else block.rows[self._names[position]]

    def _finished(self, block: Block) -> Block:
        """The block with its final dtypes, which depend on the whole table."""
        typed = {
            position: self._typed(position, cells) for position, cells in self._modelled(block)
        }
        response = None if self._response_position is None else typed[self._response_position]
        # A response is not imputed, so one with bad cells stays as it came, and nothing is lost.
        if self._response_position is not None and self._counts[self._response_position]["bad"]:
            del typed[self._response_position]
        columns = {
            name: typed.get(position, block.rows[name]) for position, name in self._names.items()
        }
        return Block(pd.DataFrame(columns, copy=False), response, block.lines)

    def _typed(self, position: int, cells: pd.Series) -> pd.Series:
        stored, reader, counts = (
            self.outline.stored_as(position),
            self._readers[position],
            self._counts[position],
        )
        if stored == "boolean":
            return cells.map({"true": True, "false": False}).astype("boolean")
        if isinstance(reader, CategoryReader):
            return cells.astype(reader.dtype) if stored == "category" else cells
        # As in Python, where an integer dtype keeps a column whole: 3 is a count, and 3.0 is not.
        is_count = not counts["fractions"] and 2 * counts["with decimals"] < counts["values"]
        is_evident = counts["values"] >= _MIN_COUNTS or not counts["beyond 2"]
        return cells.astype("Int64") if is_count and is_evident else cells


def _signs_of_counts(raw: RawTable, position: int, parsed: Parsed) -> dict[str, int]:
    if not isinstance(values := parsed.values, np.ndarray):
        return {}
    if raw.stored_as(position) == "float" or not is_whole(values, at_least=0):
        return {"fractions": 1}
    with_decimals = pc.match_substring_regex(raw.cells[position], r"\d[.,]00?(\D|$)")
    return {
        "with decimals": pc.sum(with_decimals).as_py() or 0,
        "values": int(np.count_nonzero(~np.isnan(values))),
        "beyond 2": int(np.count_nonzero((values < 0) | (values > 2))),
    }


def _refuse_broken_rows(chunks: ChunkedTable) -> None:
    if count := len(chunks.outline.form.broken):
        raw = next(raw for raw in chunks if raw.form.broken)
        broken = list_faults(raw, [broken_rows(raw)], pa.nulls(len(raw.lines), pa.string()))
        more = f"{counted(count, 'row')} cannot be read. " if count > 1 else ""
        raise describe(raw, broken.iloc[0]).advised(f"{more}Nothing was written.")


def _names(chunks: ChunkedTable) -> dict[int, str]:
    """A name for each column's position. An exact copy of a column is dropped."""
    header = chunks.outline.header
    names = {
        position: name
        for position, name in enumerate(header)
        if name and chunks.outline.find(name) == position
    }
    if copies := [name for position, name in enumerate(header) if name and position not in names]:
        for raw in chunks:
            for name in copies:
                raw.find(name)  # This refuses two columns of one name whose values differ.
    names |= {
        position: f"unnamed_{position + 1}" if position else ""
        for position, name in enumerate(header)
        if not name
    }
    return dict(sorted(names.items()))


def _with_blank_rows(chunks: ChunkedTable) -> ChunkedTable:
    """The table with its blank rows put back. Without a key, `,,,` is a record with no value.

    Several blank rows that come only at the end stay out: spreadsheets leave those.
    """
    outline = chunks.outline
    blank_lines = np.array(outline.form.blank_lines, dtype=np.int64)
    if not len(blank_lines) or not chunks.count:
        return chunks
    last = max(raw.lines[-1] for raw in chunks)
    if len(blank_lines) > 1 and blank_lines[0] > last:
        return chunks

    def tables() -> Iterator[pa.Table]:
        waiting = blank_lines
        for raw in chunks:
            due = len(waiting) if raw.lines[-1] == last else waiting.searchsorted(raw.lines[-1])
            lines, gaps = np.concatenate([raw.lines, waiting[:due]]), pa.repeat("", int(due))
            columns = [pa.chunked_array([*cells.chunks, gaps]) for cells in raw.cells.columns]
            yield with_lines(columns, lines).take(np.argsort(lines))
            waiting = waiting[due:]

    kept = counted(len(blank_lines), "row")
    note = f"{outline.place(blank_lines[0])}: kept {kept} with no value at all."
    described = replace(outline, notes=(*outline.notes, note))
    return ChunkedTable(described, chunks.count + len(blank_lines), tables)
