"""A reader for each kind of column. It sees every chunk before it parses any."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.bounds import sides_of, without_signs
from ssi.cells.categories import parse_categories
from ssi.cells.parsed import Parsed
from ssi.cells.spelling import distinct, fold
from tasks.common.errors import Place
from tasks.config.columns import Column
from tasks.tables.parsing.dates import parse_dates
from tasks.tables.parsing.faults import Fault, broken_rows, cell_faults
from tasks.tables.parsing.flags import without_flags
from tasks.tables.parsing.keys import name_countries, parse_keys
from tasks.tables.parsing.number_forms import NumberForm, NumberSurvey
from tasks.tables.parsing.numbers import parse_numbers
from tasks.tables.parsing.selection import recoded
from tasks.tables.raw import RawTable


class Reader(Protocol):
    def see(self, raw: RawTable) -> None: ...

    def parse(self, raw: RawTable) -> Parsed:
        """Parse one chunk. The result's notes and signs are those of the whole column."""


@dataclass
class NumberReader:
    survey: NumberSurvey
    chunks: Iterable[RawTable]
    flags: Sequence[str] = ()
    takes_bounds: bool = False
    _form: NumberForm | None = None

    def see(self, raw: RawTable) -> None:
        self.survey.see(self._numbers_alone(raw)[0])

    def parse(self, raw: RawTable) -> Parsed:
        survey, (raw, sides) = self.survey, self._numbers_alone(raw)
        self._form = self._form or survey.form(raw, self.chunks)
        parsed = parse_numbers(
            raw, survey.position, missing=survey.missing, decimal=survey.decimal, form=self._form
        )
        return replace(parsed, sides=sides)

    def _numbers_alone(self, raw: RawTable) -> tuple[RawTable, np.ndarray | None]:
        """Return the table without the column's flags and signs, and the sides of any bounds."""
        position = self.survey.position
        raw = without_flags(raw, position, self.flags)
        if not (
            self.takes_bounds
            and (sides := sides_of(raw.cells[position], self.survey.missing)).any()
        ):
            return raw, None
        cells = without_signs(raw.cells[position], sides)
        return replace(raw, cells=raw.cells.set_column(position, str(position), cells)), sides


@dataclass
class CategoryReader:
    position: int
    levels: Sequence[str] | None
    missing: Sequence[str]
    place: Place
    keep: Sequence[str] = ()
    counts: Counter[str] = field(default_factory=Counter)

    @cached_property
    def dtype(self) -> pd.CategoricalDtype:
        levels = pc.unique(self._distinct[1].values).drop_null().to_pylist()
        return pd.CategoricalDtype(pd.Index(sorted(levels), dtype="str"))

    def see(self, raw: RawTable) -> None:
        value_counts = pc.value_counts(raw.cells[self.position]).flatten()
        self.counts.update(dict(zip(*(part.to_pylist() for part in value_counts), strict=True)))

    def parse(self, raw: RawTable) -> Parsed:
        texts, read = self._distinct
        rows = pc.index_in(raw.cells[self.position], texts).to_numpy()
        bad = {reason: where[rows] for reason, where in read.bad.items() if where[rows].any()}
        return replace(read, values=read.values.take(rows), bad=bad)

    @cached_property
    def _distinct(self) -> tuple[pa.Array, Parsed]:
        texts = pa.array(list(self.counts), pa.string())
        return texts, parse_categories(
            pa.chunked_array([texts]),
            levels=self.levels,
            missing=self.missing,
            keep=self.keep,
            place=self.place,
            weights=list(self.counts.values()),
        )


@dataclass
class DateReader:
    position: int
    column: Column
    missing: Sequence[str]
    timezone: str

    def see(self, raw: RawTable) -> None:
        """Does nothing: no date depends on other cells."""

    def parse(self, raw: RawTable) -> Parsed:
        return parse_dates(
            raw, self.position, self.column, missing=self.missing, timezone=self.timezone
        )


class RowKeys(NamedTuple):
    keys: Parsed
    is_whole: np.ndarray  # whether each row could be split into the header's columns
    faults: list[Fault]  # the rows that could not, and the other rows' bad keys


@dataclass
class KeyReader:
    """Reads keys. With `missing` it reads ids, where a blank is a gap and not a fault."""

    position: int
    chunks: Iterable[RawTable]
    missing: Sequence[str] | None = None

    def see(self, raw: RawTable) -> None:
        """Does nothing: `_are_countries` reads the few keys that it needs."""

    def parse(self, raw: RawTable) -> Parsed:
        ids = parse_keys(raw.cells[self.position], self._are_countries)
        if self.missing is None:
            return ids
        is_gap = pc.is_in(ids.values, pa.array(self.missing, pa.string()))
        bad = {reason: rows for reason, rows in ids.bad.items() if "blank" not in reason}
        return Parsed(pc.if_else(is_gap, None, ids.values), bad)

    def of_rows(self, raw: RawTable, name: str) -> RowKeys:
        """Each row's key, and the faults that leave a row without one. `name` is the key's."""
        # The first cell of a ragged row is the only one known to be in its place.
        keys = self.parse(raw if self.position == 0 and raw.form.delimiter else raw.emptied())
        broken, is_whole = broken_rows(raw), np.ones(len(raw.lines), dtype=bool)
        is_whole[broken.rows] = False
        return RowKeys(keys, is_whole, [broken, *cell_faults(keys, is_whole, name, self.position)])

    @cached_property
    def _are_countries(self) -> bool:
        return name_countries(raw.cells[self.position] for raw in self.chunks)


@dataclass
class AbsentReader:
    """For an optional column that the file lacks."""

    is_text: bool

    def see(self, raw: RawTable) -> None:
        """Does nothing."""

    def parse(self, raw: RawTable) -> Parsed:
        count = len(raw.lines)
        return Parsed(pa.nulls(count, pa.string()) if self.is_text else np.full(count, np.nan), {})


@dataclass
class BlankReader:
    """Gives `reason` where a cell's folded text is one of the `signs`, and a gap elsewhere."""

    position: int
    signs: Sequence[str]
    reason: str

    def see(self, raw: RawTable) -> None:
        """Does nothing."""

    def parse(self, raw: RawTable) -> Parsed:
        texts, rows = distinct(raw.cells[self.position])
        reasons = [self.reason if fold(text) in self.signs else None for text in texts.to_pylist()]
        return Parsed(pa.array(reasons, pa.string()).take(rows), {})


@dataclass
class RecodedReader:
    reader: Reader
    position: int
    recode: Mapping[str, str | None]

    def see(self, raw: RawTable) -> None:
        self.reader.see(recoded(raw, self.position, self.recode))

    def parse(self, raw: RawTable) -> Parsed:
        return self.reader.parse(recoded(raw, self.position, self.recode))
