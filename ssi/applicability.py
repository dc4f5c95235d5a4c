"""Cells that do not apply, such as the age of a card that someone does not have.

Every kind comes down to a condition: a column applies only where a category, its reason, has one
of some levels. Where the reason is a gap, it is unknown whether the column applies.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi import outputs
from ssi.cells.spelling import fold
from ssi.storage import stored

HAS_A_VALUE = "has a value"  # the level of `<column>_code` beside a number
NONE = "none"  # the level of a `Presence` for a record without rows


@stored("condition")
@dataclass(frozen=True)
class Condition:
    column: str
    reason: str
    levels: tuple[str, ...]

    def holds(self, reasons: pd.Series) -> NDArray[np.bool_]:
        return reasons.isin(self.spelled_as(reasons)).to_numpy()

    def spelled_as(self, reasons: pd.Series) -> list[str]:
        """The levels, as this categorical column spells them."""
        wanted = set(map(fold, self.levels))
        return [level for level in reasons.cat.categories if fold(level) in wanted]


@stored("presence")
@dataclass(frozen=True)
class Presence:
    """A reason that says whether a record has any rows in a source, or in a window of it."""

    reason: str
    zeros: tuple[str, ...]  # the counts and sums of those rows
    is_complete: bool  # whether a record that the source does not know has none


@stored("applicability")
@dataclass(frozen=True)
class Applicability:
    """Its methods take a table of covariates in which every reason is categorical."""

    conditions: tuple[Condition, ...] = ()  # those on a reason come before those that use it
    codes: dict[str, dict[float, str]] = field(default_factory=dict)
    presences: tuple[Presence, ...] = ()

    @classmethod
    def of(
        cls,
        conditions: Iterable[Condition],
        codes: Mapping[str, dict[float, str]] | None = None,
        presences: Iterable[Presence] = (),
    ) -> Self:
        """Raises `graphlib.CycleError` if columns depend on each other."""
        given, sorter = list(conditions), TopologicalSorter[str]()
        for condition in given:
            sorter.add(condition.column, condition.reason)
        order = list(sorter.static_order())
        given.sort(key=lambda condition: order.index(condition.column))
        return cls(tuple(given), dict(codes or {}), tuple(presences))

    def __bool__(self) -> bool:
        return bool(self.conditions)

    def not_applicable(self, X: pd.DataFrame) -> pd.DataFrame:
        """Which cells are known not to apply."""
        ruled_out = {name: np.zeros(len(X), dtype=bool) for name in X}
        for condition in self.conditions:
            reasons = X[condition.reason]
            fails = reasons.notna().to_numpy() & ~condition.holds(reasons)
            ruled_out[condition.column] |= fails | ruled_out[condition.reason]
        return pd.DataFrame(ruled_out, index=X.index)

    def unknown(self, X: pd.DataFrame) -> pd.DataFrame:
        return X.isna() & ~self.not_applicable(X)

    def settled(self, X: pd.DataFrame) -> pd.DataFrame:
        """`X` with each code moved to its reason, and with no value where none applies."""
        if not self:
            return X
        X = X.copy(deep=False)
        for name, meanings in self.codes.items():
            values, reason = X[name].astype("float64"), outputs.code_of(name)
            found = values.map(meanings).astype(object)
            found = found.mask(found.isna() & values.notna() & X[reason].isna(), HAS_A_VALUE)
            X[reason] = found.fillna(X[reason].astype(object)).astype(X[reason].dtype)
        ruled_out = self.not_applicable(X)
        for name in ruled_out.columns[ruled_out.any()]:
            X[name] = X[name].mask(ruled_out[name])
        return X
