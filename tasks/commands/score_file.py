"""Predict for a file of joined records, with the champion or a given version."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ssi.cells.new_rows import Reading, Remark, positions_of
from ssi.cells.spelling import counted, matches
from ssi.serving import Model
from tasks.commands.scorer import Scored, Scorer, check_output
from tasks.common.errors import DataError, Place
from tasks.config import Config
from tasks.config.project import Project
from tasks.tables import RawTable, read_file
from tasks.tables.choices import Choices
from tasks.tables.parsing.faults import Fault, broken_rows, describe, list_faults, too_many
from tasks.tables.parsing.keys import parse_keys
from tasks.tables.parsing.rows import as_series

_LEVELS_SHOWN = 5
_STORED_NUMBER = r"-?\d+(\.\d+)?([eE][-+]?\d+)?"


def score_file(
    project: Project,
    file: Path,
    output: Path,
    number: int | None,
    choices: Choices,
    with_reasons: bool = False,
) -> Scored:
    config = project.config
    check_output(output, [file])
    whole = read_file(file, choices, name=str(file), expected=[config.key, *config.covariates])
    scorer = Scorer.open(project, output, number, with_reasons)
    model = _with_declared_marks(scorer.model, config)
    raw, key_at = whole.emptied(), _key_position(whole, config)
    positions = _positions(raw, model)
    reading, notes = _read(raw, model, positions, choices.decimal)

    # The first cell of a ragged row is the only one known to be in its place.
    keys = parse_keys((whole if key_at == 0 and raw.form.delimiter else raw).cells[key_at])
    key_column, broken = as_series(keys.values), broken_rows(raw)
    has_key, is_broken = key_column.notna().to_numpy(), np.isin(raw.lines, raw.lines[broken.rows])
    found = [broken]
    for reason, rows in keys.bad.items():
        found.append(Fault(np.flatnonzero(rows & ~is_broken), config.key, key_at, reason))
    for remark in (remark for remark in reading.remarks if remark.kind == "bad"):
        rows, at = np.flatnonzero(remark.rows & has_key), positions[remark.column][0]
        found.append(Fault(rows, remark.column, at, remark.reason))
    faults = list_faults(whole, found, keys.values)
    is_cell, limit = faults["column"].isin(list(positions)), config.checks.max_bad_share
    rejection = too_many(raw, faults, is_cell, len(positions), limit)
    if not rejection and len(faults) and reading.covariates[has_key].isna().all(axis=None):
        rejection = describe(raw, faults.iloc[0]).advised("No value in this file is good")
    warnings = [*raw.notes, *notes, *_on_columns(raw, reading, positions)]
    warnings += scorer.list_faults(faults, rejection)
    if not has_key.any():
        raise DataError("it has no rows to score.", Place(str(file)))

    ragged = Remark("bad", "all columns", "the row does not fit the header", is_broken)
    reading = dataclasses.replace(reading, remarks=(ragged, *reading.remarks))
    return scorer.write(key_column, reading, len(faults), warnings)


def _with_declared_marks(model: Model, config: Config) -> Model:
    """Like --decimal, a source's `decimal` says how files are written today."""
    assert model.rules is not None
    columns = dict(model.rules.columns)
    for name, rule in columns.items():
        if (source := config.sources.get(rule.source)) and source.decimal:
            notation = dataclasses.replace(rule.notation, decimal=source.decimal)
            columns[name] = dataclasses.replace(rule, notation=notation)
    return dataclasses.replace(model, rules=dataclasses.replace(model.rules, columns=columns))


def _key_position(raw: RawTable, config: Config) -> int:
    """The key may come under a source's name for it."""
    keyed = [feed for name, feed in config.feeds.items() if config.link_of(name) == config.key]
    for name in (config.key, *(feed.key for feed in keyed if feed.key)):
        if (at := raw.find(name)) is not None:
            return at
    return raw.require(config.key)


def _positions(raw: RawTable, model: Model) -> dict[str, list[int]]:
    """Of those of the model's columns that the file has."""
    assert model.rules is not None
    found = positions_of(raw.header, model.levels, model.rules)
    if not any(found.values()):
        raise DataError(
            f"it has none of the model's columns ({', '.join(found)}).", Place(raw.name)
        )
    for name in found:
        raw.find(name)  # This refuses two columns of one name whose values differ.
    return {name: places for name, places in found.items() if places}


def _read(
    raw: RawTable, model: Model, positions: dict[str, list[int]], decimal: str | None
) -> tuple[Reading, list[str]]:
    numeric = {at for name in positions if model.levels[name] is None for at in positions[name]}
    columns = [_cells(raw, at, at in numeric) for at in range(len(raw.header))]
    rows = pd.concat(columns, axis=1).set_axis(list(raw.header), axis=1)
    reading = model.read(rows, decimal)
    if decimal or not (mark := reading.evident_mark):
        return reading, []
    note = (
        f"{raw.name} was read with the decimal mark '{mark}', as no cell in it shows the mark "
        "that the model expects. Use --decimal to choose."
    )
    return model.read(rows, mark), [note]


def _cells(raw: RawTable, position: int, is_number: bool) -> pd.Series:
    """A number that the format stored as one has a point, whatever the text around it has."""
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


def _on_columns(raw: RawTable, reading: Reading, positions: dict[str, list[int]]) -> Iterator[str]:
    if absent := [remark.column for remark in reading.remarks if remark.kind == "absent"]:
        yield f"{raw.name} lacks {', '.join(absent)}, which count as gaps."
    for remark in reading.remarks:
        if remark.kind == "unseen":
            cells = raw.cells[positions[remark.column][0]].filter(remark.rows)
            unseen = cells.unique().to_pylist()[:_LEVELS_SHOWN]
            yield f"{remark.column}: levels that the model has not seen count as gaps: {unseen}."
        elif remark.kind == "doubt":
            yield f"{remark.column}, in {counted(int(remark.rows.sum()), 'row')}: {remark.reason}."
