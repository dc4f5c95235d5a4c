"""Read new rows as a model's covariates, with a remark on each cell that is rejected or unsure."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import reduce
from typing import Literal

import numpy as np
import pandas as pd

from ssi.cells.given import Given
from ssi.cells.new_levels import UNSEEN, read_levels
from ssi.cells.new_numbers import read_numbers
from ssi.cells.rules import RowRules
from ssi.cells.spelling import fold, shown

# How alike a name must be to count as a misspelling: of an absent column, and of a given one.
_ALIKE, _VERY_ALIKE = 0.6, 0.8


@dataclass(frozen=True)
class Remark:
    """A warning on one column in some rows. It quotes no cell, as a parser may have changed it."""

    kind: Literal["bad", "unseen", "absent", "doubt", "unsound"]  # The last gets no decision.
    column: str
    reason: str
    rows: np.ndarray


@dataclass(frozen=True)
class Reading:
    covariates: pd.DataFrame
    remarks: tuple[Remark, ...]
    columns: frozenset[str]  # those of the model's that the rows came with
    marks: frozenset[str] = frozenset()  # the decimal marks that some cell shows beyond doubt
    assumed: frozenset[str] = frozenset()  # those that decided between two readings of a cell
    # For each given column whose blanks do not apply, the rows in which it is blank.
    blanks: dict[str, np.ndarray] = field(default_factory=dict)


def positions_of(
    header: Iterable[object], names: Iterable[str], rules: RowRules
) -> dict[str, list[int]]:
    """Where each column is: under its exact name, another spelling of it, or its source's name."""
    written = [str(name) for name in header]
    folded = [fold(name) for name in written]
    aliases = {name: fold(rules.of(name).alias or name) for name in names}
    claims = Counter(claim for name, alias in aliases.items() for claim in {fold(name), alias})
    places: dict[str, list[int]] = {}
    for position, name in enumerate(folded):
        places.setdefault(name, []).append(position)
    positions = {}
    for name, alias in aliases.items():
        same_name = sorted(
            places.get(fold(name), ()), key=lambda position: written[position] != name
        )
        positions[name] = [
            position
            for position in same_name
            if written[position] == name or written[position] not in aliases
        ]
        if alias != fold(name) and claims[alias] == 1:
            positions[name] += places.get(alias, ())
    return positions


def read_rows(
    rows: pd.DataFrame,
    levels: Mapping[str, tuple[str, ...] | None],
    rules: RowRules,
    decimal: str | None = None,
) -> Reading:
    """Parse and check `rows`, each on its own. `levels` has None for a column of numbers."""
    positions = positions_of(rows.columns, levels, rules)
    if not any(positions.values()):
        raise ValueError(f"The rows have none of the model's columns: {list(levels)}.")
    # Records in JSON may each spell a name in their own way.
    given = {
        name: reduce(Given.or_else, (Given.of(rows.iloc[:, position]) for position in places))
        if places
        else Given.absent(len(rows))
        for name, places in positions.items()
    }
    numeric = {
        name: given[name] for name in levels if levels[name] is None and not rules.of(name).is_date
    }
    numbers = read_numbers(numeric, {name: rules.of(name) for name in numeric}, decimal)
    columns, remarks = {}, []
    for name, own_levels in levels.items():
        if rules.of(name).is_date:
            columns[name], bad, doubts = *_dates(given[name]), {}
        elif own_levels is None:
            column = numbers[name]
            columns[name], bad, doubts = column.parsed.values, column.parsed.bad, column.doubts
        else:
            read = read_levels(given[name], own_levels, rules.of(name))
            columns[name], bad, doubts = read.values, read.bad, read.doubts
        remarks += [
            Remark("unseen" if reason == UNSEEN else "bad", name, reason, where)
            for reason, where in bad.items()
        ]
        remarks += [Remark("doubt", name, reason, where) for reason, where in doubts.items()]
    remarks += _on_names(rows, positions, given, rules)
    return Reading(
        pd.DataFrame(columns, index=rows.index),
        tuple(remark for remark in remarks if remark.rows.any()),
        columns=frozenset(name for name, places in positions.items() if places),
        marks=frozenset(mark for column in numbers.values() for mark in column.marks),
        assumed=frozenset(mark for column in numbers.values() for mark in column.assumed),
        blanks={
            name: given[name].is_among(signs) & pd.isna(columns[name])
            for name in levels
            if positions[name] and (signs := rules.of(name).blank_signs)
        },
    )


def warnings_of(remarks: Iterable[Remark], count: int) -> np.ndarray:
    """Each row's remarks as one text. Absent columns with one reason share a sentence."""
    sharing: dict[tuple[str, int | None], list[Remark]] = {}
    for position, remark in enumerate(remarks):
        unshared = None if remark.kind == "absent" else position
        sharing.setdefault((remark.reason, unshared), []).append(remark)
    texts = np.full(count, "", dtype=object)
    for (reason, _), alike in sharing.items():
        rows = np.flatnonzero(np.any([remark.rows for remark in alike], axis=0))
        names = np.full(len(rows), "", dtype=object)
        for remark in alike:
            names[remark.rows[rows]] = _joined(names[remark.rows[rows]], ", ", remark.column)
        texts[rows] = _joined(texts[rows], "; ", names + f": {reason}")
    return texts


def _dates(given: Given) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return each row's day, and the bad rows. A time of day may follow the date."""
    texts = pd.Series(given.texts.to_pylist()).str.extract(r"^\s*(\d{4}-\d\d-\d\d)(?:$|[T ])")[0]
    days = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce").to_numpy()[given.rows]
    return days, {"is not a date such as 2026-03-31": np.isnat(days) & ~given.is_blank}


def _joined(texts: np.ndarray, separator: str, more: np.ndarray | str) -> np.ndarray:
    return np.where(texts == "", texts, texts + separator) + more


def _on_names(
    rows: pd.DataFrame,
    positions: Mapping[str, list[int]],
    given: Mapping[str, Given],
    rules: RowRules,
) -> Iterator[Remark]:
    """Absent columns, and columns that seem to be a misspelling of one that a row lacks."""
    needed = [name for name in positions if not rules.of(name).is_derived]
    for name in needed:
        if not positions[name]:
            yield Remark("absent", name, "no such column was given", np.ones(len(rows), dtype=bool))
    used = {position for places in positions.values() for position in places}
    expected = set(map(fold, rules.others))
    for position, stray in enumerate(map(str, rows.columns)):
        if position in used or fold(stray) in expected or not needed:
            continue
        likeness = {
            name: max(
                _likeness(stray, spelling) for spelling in {name, rules.of(name).alias or name}
            )
            for name in needed
        }
        alike = [
            name
            for name in needed
            if likeness[name] >= (_VERY_ALIKE if positions[name] else _ALIKE)
        ]
        if alike:
            meant = max(alike, key=lambda name: (not positions[name], likeness[name]))
            is_lost = given[meant].is_blank & ~Given.of(rows.iloc[:, position]).is_blank
            reason = f"the model has no column {shown(stray)}, which may be a misspelling"
            yield Remark("doubt", meant, reason, is_lost)


def _likeness(first: str, second: str) -> float:
    first, second = ("".join(filter(str.isalnum, fold(name))) for name in (first, second))
    return SequenceMatcher(None, first, second).ratio()
