"""What the deliveries of one source hold: their key, their response and their other columns."""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ssi.cells.categories import parse_categories
from ssi.cells.notation import readings
from ssi.cells.parsed import Parsed
from tasks.commands.init.series import Series
from tasks.common.errors import DataError, Place
from tasks.config import Column
from tasks.tables import RawTable, read_file
from tasks.tables.choices import NO_CHOICES, Choices, UndecidedError, for_column
from tasks.tables.inference.column_types import check_response_varies, guess_column, is_whole
from tasks.tables.layout.header import named_in
from tasks.tables.parsing.codes import special_codes
from tasks.tables.parsing.flags import flags_in, without_flags
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.numbers import parse_numbers
from tasks.tables.parsing.rows import as_series
from tasks.tables.raw import Hints, by_position


@dataclass(frozen=True, eq=False)
class Survey:
    series: Series
    deliveries: dict[dt.date | None, RawTable]
    # Those of the user's choices that these files need.
    choices: Choices
    # The signs that the user calls categories.
    keep: tuple[str, ...] = ()

    @property
    def latest(self) -> RawTable:
        return list(self.deliveries.values())[-1]

    def keys(self, column: str) -> pa.Array:
        """The distinct keys in that column, over all deliveries."""
        return pc.unique(parse_keys(self.stacked(column)[0]).values).drop_null()

    def frame(self, *columns: str, latest: bool = False) -> pd.DataFrame:
        """These columns, parsed like keys, from the deliveries that have them all."""
        tables = [self.latest] if latest else self.deliveries.values()
        return pd.concat(
            pd.DataFrame(
                {
                    name: as_series(parse_keys(raw.cells[raw.require(name)]).values)
                    for name in columns
                }
            )
            for raw in tables
            if None not in map(raw.find, columns)
        )

    def texts(self, column: str, cells: list[str]) -> RawTable:
        """Some of a column's cells, as a table of their own."""
        table = by_position([pa.array(cells, pa.string())])
        return RawTable(self.series.path, (column,), table, np.arange(len(cells)))

    def numbers(self, column: str, missing: tuple[str, ...]) -> np.ndarray:
        """The values of that column, over all the deliveries that have it."""
        decimal, flags = self.choices.decimal, self.choices.flags
        return np.concatenate(
            [
                parse_numbers(
                    without_flags(raw.emptied(), position, flags),
                    position,
                    missing=missing,
                    decimal=decimal,
                ).values
                for raw in self.deliveries.values()
                if (position := raw.find(column)) is not None
            ]
        )

    def as_numbers(self, column: str, texts: pd.Series, missing: tuple[str, ...]) -> pd.Series:
        """Some of a column's cells as numbers, well enough to rank them."""
        raw = without_flags(self.texts(column, list(texts.fillna(""))), 0, self.choices.flags)
        read = readings(raw.cells[0].combine_chunks())
        values = max(read.with_point, read.with_comma, key=lambda read: np.isfinite(read).sum())
        return pd.Series(values, texts.index).mask(texts.isin(missing))

    def categories(self, column: str, levels: tuple[str, ...] | None) -> Parsed:
        place = Place(self.series.path, column=column)
        return parse_categories(self.stacked(column)[0], levels=levels, place=place)

    def stacked(self, *columns: str) -> pa.Table:
        """Those columns, from all the deliveries that have the last of them."""
        return pa.concat_tables(
            by_position([raw.cells[raw.require(column)] for column in columns])
            for raw in self.deliveries.values()
            if raw.find(columns[-1]) is not None
        )


def read_series(
    series: Series, folder: Path, expected: list[str], given: Choices, *, is_alone: bool
) -> Survey:
    """Read a source's files. A flag is applied only if they need it, since sources differ."""
    used = NO_CHOICES
    if given.header and (is_alone or _has_header_at(series, folder, expected, given)):
        used = Choices(header=given.header)
    while True:
        try:
            survey = _settled(_read(series, folder, expected, used), given)
            found = (flag for raw in survey.deliveries.values() for flag in flags_in(raw))
            flags = tuple(dict.fromkeys([*given.flags, *found]))
            choices = _with_guessed_encoding(survey).model_copy(update={"flags": flags})
            return replace(survey, choices=choices, keep=given.keep)
        except UndecidedError as doubt:
            choice = getattr(given, doubt.field)
            if choice == getattr(used, doubt.field):
                raise
            used = used.model_copy(update={doubt.field: choice})


def _with_guessed_encoding(survey: Survey) -> Choices:
    """The choices with the guessed encoding, if declaring it reads every delivery the same."""
    guesses = {
        raw.form.guessed_encoding
        for raw in survey.deliveries.values()
        if raw.form.guessed_encoding or not _is_ascii(raw)
    }
    if len(guesses) != 1 or None in guesses:
        return survey.choices
    return survey.choices.model_copy(update={"encoding": guesses.pop()})


def _is_ascii(raw: RawTable) -> bool:
    columns = (pa.array(raw.header, pa.string()), *raw.cells.columns)
    return all(pc.all(pc.string_is_ascii(cells), min_count=0).as_py() for cells in columns)


def _has_header_at(series: Series, folder: Path, expected: list[str], given: Choices) -> bool:
    """Whether the row that the user calls the header names the key or the response here."""
    with suppress(DataError):
        if isinstance(given.header, int):
            return named_in(_read(series, folder, expected, given).latest.header, expected) > 0
    return False


def _read(series: Series, folder: Path, expected: list[str], choices: Choices) -> Survey:
    deliveries = {
        day: read_file(folder / file, choices, name=file, expected=expected)
        for day, file in series.files.items()
    }
    return Survey(series, deliveries, choices)


def _settled(survey: Survey, given: Choices) -> Survey:
    """Return `survey`, or raise `UndecidedError` if it guessed something that `given` sets."""
    for raw in survey.deliveries.values():
        if given.encoding and raw.form.guessed_encoding:
            raise UndecidedError("is not UTF-8.", Place(raw.name), "encoding", names_file=True)
        for position in range(len(raw.header)) if given.decimal else ():
            if guess_column(raw, position).type == "number":
                parse_numbers(raw.emptied(), position, decimal=survey.choices.decimal)
    return survey


def describe_column(
    survey: Survey, name: str, key: str, *, is_response: bool = False
) -> Column | str:
    """The rules for a column of the latest delivery; or, if it has none, what it holds."""
    places = {day: raw.find(name) for day, raw in survey.deliveries.items()}
    present = [position is not None for position in places.values()]
    if present != sorted(present):
        return "absent from some deliveries"
    occurrences = [
        (survey.deliveries[day].emptied(), position)
        for day, position in places.items()
        if position is not None
    ]
    since = None if all(present) else list(places)[present.index(True)]
    evidence = _pooled(survey, name, key) if occurrences[1:] else occurrences[0]
    keep, flags = for_column(survey.keep, name), survey.choices.flags
    guess = guess_column(*evidence, is_response=is_response, keep=keep, flags=flags)
    if guess.type is None:
        return guess.holds
    if guess.type == "category":
        parsed = survey.categories(name, guess.levels)
        if is_response:
            check_response_varies(parsed, Place(survey.series.path, column=name))
        missing = tuple(sorted(parsed.signs))
        return Column(type="category", levels=guess.levels, missing=missing, since=since)
    values = survey.numbers(name, guess.missing)
    missing = (*guess.missing, *(code.text for code in special_codes(values)))
    if missing != guess.missing:
        values = survey.numbers(name, missing)
    if is_response:
        check_response_varies(Parsed(values, {}), Place(survey.series.path, column=name))
    is_binary = np.unique(values[~np.isnan(values)]).tolist() in ([0, 1], [1, 2])
    if is_response and is_binary:
        return Column(type="category", missing=missing)
    # A few round amounts are no reason to refuse cents for ever after.
    is_count = not is_response and (is_binary or is_whole(values, at_least=30))
    return Column(type="integer" if is_count else "number", missing=missing, since=since)


def _pooled(survey: Survey, name: str, key: str) -> tuple[RawTable, int]:
    """A column's distinct values for each key. Daily copies would make names look like levels."""
    pairs = survey.stacked(key, name).group_by(["0", "1"], use_threads=False).aggregate([])
    raw = survey.latest
    hints = Hints(stored=["text", raw.stored_as(raw.require(name))]).as_text()
    return RawTable(survey.series.path, (key, name), pairs, np.arange(len(pairs)), (), hints), 1
