"""Why a cell has no value: it does not apply, its source is absent, or it is unknown."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.applicability.conditions import HAS_A_VALUE, Applicability, Condition
from ssi.cells.spelling import fold
from ssi.data import outputs
from ssi.data.schema import Schema
from ssi.storage import stored

NOT_APPLICABLE, ABSENT, UNKNOWN = "not applicable", "absent", "unknown"


@stored("scorecard.gap")
@dataclass(frozen=True)
class Gap:
    """One kind of gap. It holds where all the `empty` columns are gaps, or else by its `reason`.

    A category is the reason at its flagged `levels`, and a number where it is outside the `bounds`.
    """

    kind: str
    text: str
    empty: tuple[int, ...] = ()
    reason: int | None = None
    levels: tuple[bool, ...] = ()
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def holds(self, values: np.ndarray) -> np.ndarray:
        if self.reason is None:
            return np.isnan(values[:, self.empty]).all(axis=1)
        cells = values[:, self.reason]
        if self.levels:
            return np.isin(cells, np.flatnonzero(self.levels))
        return (cells < self.bounds[0]) | (cells > self.bounds[1])


@dataclass(frozen=True)
class Layout:
    """What is declared of the columns, which are named by position.

    levels : a category's levels, or None for a number.
    gaps : the kinds of gap in each column. A cell has the first that holds.
    signs : 1 where the score may only rise with the column, and -1 where it may only fall
    codes : the columns that only say why another has no value
    """

    levels: list[tuple | None]
    gaps: list[tuple[Gap, ...]]
    signs: dict[int, int]
    codes: frozenset[int]


def make_layout(
    schema: Schema,
    signs: dict[int, int],
    sources: Mapping[str, Sequence[Hashable]],
    applicability: Applicability,
) -> Layout:
    position = {name: j for j, name in enumerate(schema.names)}
    for condition in applicability.conditions:
        position_of(schema, condition.reason, "applicability")
    codes = {
        position[outputs.code_of(name)]: name
        for name in applicability.codes
        if name in position and outputs.code_of(name) in position
    }
    levels = [_levels(schema, j, applicability, codes.get(j)) for j in position.values()]

    def not_applicable(name: Hashable) -> Iterator[Gap]:
        for condition in applicability.conditions:
            if condition.column == name:
                j = position[condition.reason]
                yield from not_applicable(condition.reason)
                yield from _failures(condition, j, levels[j], is_code=codes.get(j) == name)

    gaps = [list(dict.fromkeys(not_applicable(name))) for name in position]
    for source, names in sources.items():
        members = {position_of(schema, name, "sources") for name in names}
        members |= {j for j, name in codes.items() if position[name] in members}
        # A directed column elsewhere must not make the source absent by emptying one of its cells.
        outside = signs.keys() - members
        empty = [j for j in sorted(members) if not any(gap.reason in outside for gap in gaps[j])]
        for j in members if empty else ():
            gaps[j].append(Gap(ABSENT, f"{source} is absent", tuple(empty)))
    kinds = [(*own, Gap(UNKNOWN, UNKNOWN)) for own in gaps]
    return Layout(levels, kinds, signs, frozenset(codes))


def position_of(schema: Schema, name: Hashable, parameter: str) -> int:
    if name not in schema.names:
        raise ValueError(f"`{parameter}` names the column {name!r}, which X does not have.")
    return schema.names.index(name)


def _levels(
    schema: Schema, j: int, applicability: Applicability, coded: str | None
) -> tuple | None:
    """Return the column's fitted levels, and then the declared ones that no fitted row had."""
    column = schema.columns[j]
    # A column without a value could be of either type, and any cell can be read as a level.
    if column.levels is None and not column.empty:
        return None
    declared = []
    if coded is not None:
        blank = applicability.blanks.get(coded, UNKNOWN)
        declared = [*applicability.codes[coded].values(), *([] if blank == UNKNOWN else [blank])]
    for condition in applicability.conditions:
        if condition.reason == column.name:
            declared += condition.levels
    fitted = column.levels or ()
    seen = {fold(str(level)) for level in fitted}
    return (*fitted, *(level for level in dict.fromkeys(declared) if fold(level) not in seen))


def _failures(condition: Condition, j: int, levels: tuple | None, is_code: bool) -> Iterator[Gap]:
    """Yield the ways in which `condition` can fail. Its reason is column `j`."""
    if levels is None:
        sides = {"below": (condition.low, np.inf), "above": (-np.inf, condition.high)}
        for (side, bounds), end in zip(sides.items(), (condition.low, condition.high), strict=True):
            if np.isfinite(end):
                text = f"not applicable: {condition.reason} is {side} {end:,.10g}"
                yield Gap(NOT_APPLICABLE, text, reason=j, bounds=bounds)
    elif is_code:
        for level in levels:
            if level != HAS_A_VALUE:
                flags = tuple(other == level for other in levels)
                yield Gap(NOT_APPLICABLE, str(level), reason=j, levels=flags)
    elif condition.levels:
        fails = ~condition.holds(pd.Series(levels, dtype=object))
        others = [str(level) for level, flag in zip(levels, fails, strict=True) if flag]
        answer = others[0] if len(others) == 1 else f"not {' or '.join(condition.levels)}"
        text = f"not applicable: {condition.reason} is {answer}"
        yield Gap(NOT_APPLICABLE, text, reason=j, levels=tuple(fails.tolist()))
