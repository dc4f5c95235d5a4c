"""Predict for a file of joined records, with the champion or a given version."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ssi.cells.new_rows import Reading, Remark, positions_of
from ssi.cells.spelling import counted, matches
from ssi.serving import Model
from tasks.commands.scorer import ScoredBlock, ScoredFile, Scorer, check_output
from tasks.common.errors import DataError, Place
from tasks.config import Config
from tasks.config.project import ProjectFolder
from tasks.tables import ChunkedTable, RawTable, read_chunked
from tasks.tables.choices import Choices
from tasks.tables.frames import read_frame
from tasks.tables.parsing.faults import Fault, FaultTally, list_faults
from tasks.tables.parsing.readers import KeyReader
from tasks.tables.parsing.rows import as_series
from tasks.tables.temporary import TempObjects

_LEVELS_SHOWN = 5
_STORED_NUMBER = r"-?\d+(\.\d+)?([eE][-+]?\d+)?"


def score_file(
    project: ProjectFolder,
    given: Path | pd.DataFrame,
    output: Path | None,
    number: int | None,
    choices: Choices,
    with_reasons: bool = False,
) -> ScoredFile:
    """Score a file or a DataFrame. All rows are read and checked before any is scored."""
    config = project.config
    if isinstance(given, pd.DataFrame):
        chunks, index = read_frame(given, "The DataFrame"), given.index
    else:
        check_output(output, [given])
        expected = [config.key, *config.model_columns]
        chunks, index = read_chunked(given, choices, name=str(given), expected=expected), None
    check_output(output, [], chunks.count)
    file = chunks.outline.name
    scorer = Scorer.open(project, output, number, with_reasons)
    model, warnings = _with_declared_marks(scorer.model, config), list(chunks.outline.notes)
    rows = _Rows(chunks, model, config, choices.decimal, index)
    if choices.decimal is None and (mark := rows.evident_mark):
        rows = _Rows(chunks, model, config, mark, index)
        warnings.append(
            f"{file} was read with the decimal mark '{mark}', as no cell in it shows the mark "
            "that the model expects. Use --decimal to choose."
        )
    rejection = rows.tally.refusal(config.checks.max_bad_share) or rows.tally.refusal_if_all_bad()
    warnings += [*rows.warnings(), *scorer.list_faults(rows.faults, rejection)]
    if not rows.has_key:
        raise DataError("it has no rows to score.", Place(file))
    return scorer.write(rows.batches, rows.tally.count, warnings)


class _Rows:
    """A file's rows as the model reads them, kept in temporary batches."""

    def __init__(
        self,
        chunks: ChunkedTable,
        model: Model,
        config: Config,
        decimal: str | None,
        index: pd.Index | None,
    ) -> None:
        outline, self._index = chunks.outline, index
        self._name, self._model, self._config, self._decimal = outline.name, model, config, decimal
        self._key = KeyReader(_key_position(outline, config), chunks)
        self._positions = _positions(outline, model)
        self.batches, self.faults = TempObjects[ScoredBlock](), TempObjects[pd.DataFrame]()
        self.tally = FaultTally(outline, self._positions, len(self._positions))
        self.has_key = False
        self._marks, self._assumed = set[str](), set[str]()
        self._absent: list[str] = []
        self._unseen: dict[str, list[str]] = {}
        self._doubts = Counter[tuple[str, str]]()
        for whole in chunks:
            self._add(whole)

    @property
    def evident_mark(self) -> str | None:
        """The only decimal mark in the file, if the other was assumed for ambiguous rows."""
        return min(self._marks) if len(self._marks) == 1 and self._assumed - self._marks else None

    def warnings(self) -> Iterator[str]:
        if self._absent:
            yield f"{self._name} lacks {', '.join(self._absent)}, which count as gaps."
        for column, unseen in sorted(self._unseen.items()):
            yield f"{column}: levels that the model has not seen count as gaps: {unseen}."
        for (column, reason), count in sorted(self._doubts.items()):
            yield f"{column}, in {counted(count, 'row')}: {reason}."

    def _add(self, whole: RawTable) -> None:
        raw = whole.emptied()
        for name in self._model.levels:
            raw.find(name)  # This refuses two columns of one name whose values differ.
        reading = self._read(raw)
        keys, is_whole, faults = self._key.of_rows(whole, self._config.key)
        key_column = as_series(keys.values)
        has_key = key_column.notna().to_numpy()
        for remark in reading.remarks:
            if remark.kind == "bad":
                rows, position = remark.rows & has_key, self._positions[remark.column][0]
                faults.append(Fault(np.flatnonzero(rows), remark.column, position, remark.reason))
        listed = list_faults(whole, faults, keys.values)
        self.faults.append(listed)
        has_value = bool(reading.covariates[has_key].notna().any(axis=None))
        self.tally.add(len(has_key), listed, has_value)
        self.has_key |= bool(has_key.any())
        self._note(raw, reading)
        ragged = Remark("unsound", "all columns", "the row does not fit the header", ~is_whole)
        reading = dataclasses.replace(reading, remarks=(ragged, *reading.remarks))
        labels = None if self._index is None else self._index[whole.lines - 1]
        self.batches.append(ScoredBlock(key_column, reading, labels))

    def _read(self, raw: RawTable) -> Reading:
        levels, positions = self._model.levels, self._positions
        numeric = {
            position for name in positions if levels[name] is None for position in positions[name]
        }
        columns = [
            _cells(raw, position, position in numeric) for position in range(len(raw.header))
        ]
        rows = pd.concat(columns, axis=1).set_axis(list(raw.header), axis=1)
        return self._model.read(rows, self._decimal)

    def _note(self, raw: RawTable, reading: Reading) -> None:
        self._marks |= reading.marks
        self._assumed |= reading.assumed
        self._absent = [remark.column for remark in reading.remarks if remark.kind == "absent"]
        for remark in reading.remarks:
            if remark.kind == "unseen":
                cells = raw.cells[self._positions[remark.column][0]].filter(remark.rows).unique()
                known = [*self._unseen.get(remark.column, ()), *cells[:_LEVELS_SHOWN].to_pylist()]
                self._unseen[remark.column] = list(dict.fromkeys(known))[:_LEVELS_SHOWN]
            elif remark.kind == "doubt":
                self._doubts[remark.column, remark.reason] += int(remark.rows.sum())


def _with_declared_marks(model: Model, config: Config) -> Model:
    """The model with each source's configured `decimal` in place of the mark it learned."""
    assert model.rules is not None
    columns = dict(model.rules.columns)
    for name, rule in columns.items():
        if (source := config.sources.get(rule.source)) and source.decimal:
            notation = dataclasses.replace(rule.notation, decimal=source.decimal)
            columns[name] = dataclasses.replace(rule, notation=notation)
    return dataclasses.replace(model, rules=dataclasses.replace(model.rules, columns=columns))


def _key_position(raw: RawTable, config: Config) -> int:
    """The position of the key, under the project's name for it or any source's."""
    keyed = [
        source for name, source in config.all_sources.items() if config.link_of(name) == config.key
    ]
    for name in (config.key, *(source.key for source in keyed if source.key)):
        if (position := raw.find(name)) is not None:
            return position
    return raw.require(config.key)


def _positions(raw: RawTable, model: Model) -> dict[str, list[int]]:
    """The positions in the file of each of the model's columns that it has."""
    assert model.rules is not None
    positions = positions_of(raw.header, model.levels, model.rules)
    if not any(positions.values()):
        raise DataError(
            f"it has none of the model's columns ({', '.join(positions)}).", Place(raw.name)
        )
    return {name: places for name, places in positions.items() if places}


def _cells(raw: RawTable, position: int, is_number: bool) -> pd.Series:
    """A column for the model: text, except for numbers that the file stored as numbers."""
    cells, stored = raw.cells[position], raw.stored_as(position)
    texts = as_series(cells)
    if not is_number or stored not in ("number", "float", "mixed"):
        return texts
    is_stored = matches(cells, _STORED_NUMBER)
    if stored == "mixed":
        is_stored &= ~matches(cells, r"-?[1-9]\d{0,2}\.\d{3}")  # This may be text for thousands.
    numbers = pd.Series(pc.if_else(is_stored, cells, None).cast("float64").to_numpy())
    if (is_stored | (texts == "")).all():
        return numbers
    return texts.astype(object).mask(is_stored, numbers)
