"""Cells that do not apply, such as the age of a card that someone does not have.

Each case is written as a condition: a column applies only where another, its reason, has one of
some levels or is in a range. Where the reason is a gap, it is unknown whether the column applies.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ssi.cells.gaps import UNKNOWN
from ssi.cells.spelling import fold, shown
from ssi.data import outputs
from ssi.storage import stored

HAS_A_VALUE = "has a value"  # the level of `<column>_code` beside a number
NONE = "none"  # the level of a `Presence` for a record without rows


@stored("condition")
@dataclass(frozen=True)
class Condition:
    column: str
    reason: str
    levels: tuple[str, ...] = ()  # of a category; a number has the bounds instead
    low: float = -np.inf
    high: float = np.inf

    @property
    def text(self) -> str:
        """What the reason must be."""
        bounds = {"at least": self.low, "at most": self.high}
        ends = (f"{side} {bound:.10g}" for side, bound in bounds.items() if np.isfinite(bound))
        return " or ".join(map(shown, self.levels)) or " and ".join(ends)

    def holds(self, reasons: pd.Series) -> NDArray[np.bool_]:
        if not self.levels:
            numbers = reasons.to_numpy(float, na_value=np.nan)
            return (numbers >= self.low) & (numbers <= self.high)
        return reasons.isin(self.spelled_as(reasons)).to_numpy()

    def nearest(self, reasons: pd.Series) -> pd.Series:
        """The numbers in the range that are nearest to `reasons`."""
        is_whole = reasons.dtype.kind == "i"
        bounds = (np.ceil(self.low), np.floor(self.high)) if is_whole else (self.low, self.high)
        return reasons.astype(float).clip(*bounds).astype(reasons.dtype)

    def spelled_as(self, reasons: pd.Series) -> list[str]:
        """The levels, as this column spells them."""
        wanted = set(map(fold, self.levels))
        levels = reasons.astype("category").cat.categories
        return [level for level in levels if fold(str(level)) in wanted]


@stored("presence")
@dataclass(frozen=True)
class Presence:
    """A reason that says whether a record has any rows in a source, or in a window of it."""

    reason: str
    zeros: tuple[str, ...]  # the counts and sums of those rows
    block: tuple[str, ...]  # all of the source's own covariates
    is_complete: bool  # whether a record that the source does not know has none


@stored("applicability")
@dataclass(frozen=True)
class Applicability:
    """Which cells apply. The methods take a table of covariates, with typed categories."""

    conditions: tuple[Condition, ...] = ()  # those on a reason come before those that use it
    codes: dict[str, dict[float, str]] = field(default_factory=dict)
    presences: tuple[Presence, ...] = ()
    # What a predictor sees where a column does not apply. The reason beside it carries the effect.
    stand_ins: dict[str, Any] = field(default_factory=dict)
    # What a column's blanks were declared to mean: "unknown", or a level of `<column>_code`.
    blanks: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        conditions: Iterable[Condition],
        codes: Mapping[str, dict[float, str]] | None = None,
        presences: Iterable[Presence] = (),
        blanks: Mapping[str, str] | None = None,
    ) -> Self:
        """Sort the `conditions`. Raise `graphlib.CycleError` if columns depend on each other."""
        given, sorter = list(conditions), TopologicalSorter[str]()
        for condition in given:
            sorter.add(condition.column, condition.reason)
        order = list(sorter.static_order())
        given.sort(key=lambda condition: order.index(condition.column))
        return cls(tuple(given), dict(codes or {}), tuple(presences), blanks=dict(blanks or {}))

    def __bool__(self) -> bool:
        return bool(self.conditions)

    @property
    def imputer_settings(self) -> dict[str, Any]:
        """The parameter by which an imputer fills every gap that is left in a declared column."""
        coded = [outputs.code_of(name) for name in self.blanks if name in self.codes]
        return {"blank": dict.fromkeys([*self.blanks, *coded], UNKNOWN)} if self.blanks else {}

    def among(self, names: Iterable[str]) -> Self:
        """Return what speaks only of these columns."""
        kept = set(names)

        def only(columns: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(name for name in columns if name in kept)

        return replace(
            self,
            conditions=tuple(one for one in self.conditions if {one.column, one.reason} <= kept),
            presences=tuple(
                replace(one, zeros=only(one.zeros), block=only(one.block))
                for one in self.presences
                if one.reason in kept
            ),
            codes={name: self.codes[name] for name in only(tuple(self.codes))},
            stand_ins={name: self.stand_ins[name] for name in only(tuple(self.stand_ins))},
            blanks={name: self.blanks[name] for name in only(tuple(self.blanks))},
        )

    def not_applicable(self, X: pd.DataFrame) -> pd.DataFrame:
        """Flag the cells that are known not to apply."""
        ruled_out = {name: np.zeros(len(X), dtype=bool) for name in X}
        for condition in self.conditions:
            reasons = X[condition.reason]
            fails = reasons.notna().to_numpy() & ~condition.holds(reasons)
            ruled_out[condition.column] |= fails | ruled_out[condition.reason]
        return pd.DataFrame(ruled_out, index=X.index)

    def extended(self, added: Iterable[Condition], X: pd.DataFrame, slips: int = 0) -> Self | None:
        """Return these conditions and the `added` ones, or None if they do not suit `X`.

        A column does not apply where its reason does not, so a chain of conditions can discard
        values that no single one would. They may do so in only as many rows as there are `slips`.
        """
        try:
            both = self.of([*self.conditions, *added])
        except CycleError:
            return None
        lost = X.notna() & both.not_applicable(X) & ~self.not_applicable(X)
        return both if lost.any(axis=1).sum() <= slips else None

    def placeholders(self, name: str) -> list[float]:
        """Return what systems write where the column does not apply: 0, and its codes."""
        return [0, *self.codes.get(name, ())]

    def unknown(self, X: pd.DataFrame) -> pd.DataFrame:
        return X.isna() & ~self.not_applicable(X)

    def normalise(self, X: pd.DataFrame) -> pd.DataFrame:
        """`X` with every reason that its cells show, and with no value where none applies."""
        return self.infer_reasons(self.decode_codes(X))

    def decode_codes(self, X: pd.DataFrame) -> pd.DataFrame:
        """`X` with each code moved to its reason, and with no value where none applies."""
        if not self:
            return X
        X = X.copy(deep=False)
        for name, meanings in self.codes.items():
            values, reason = (
                X[name].astype("float64" if meanings else object),
                outputs.code_of(name),
            )
            decoded = values.map(meanings).astype(object)
            decoded = decoded.mask(decoded.isna() & values.notna() & X[reason].isna(), HAS_A_VALUE)
            X[reason] = decoded.fillna(X[reason].astype(object)).astype(X[reason].dtype)
        return _emptied(X, self.not_applicable(X))

    def infer_reasons(self, X: pd.DataFrame) -> pd.DataFrame:
        """`X` with each missing reason that a value implies: a debt implies a loan."""
        X = X.copy(deep=False)
        for condition in reversed(self.conditions):
            reasons = X[condition.reason]
            if len(condition.levels) == 1 and (levels := condition.spelled_as(reasons)):
                is_implied = reasons.isna() & X[condition.column].notna()
                X[condition.reason] = reasons.mask(is_implied, levels[0])
        return X

    def usual_reasons(self, filled: pd.DataFrame) -> list[str | None]:
        """For each condition, the commonest level that meets it. A range has None."""
        met = (
            filled[condition.reason][condition.holds(filled[condition.reason])]
            for condition in self.conditions
        )
        return [
            levels.mode()[0] if len(levels) and condition.levels else None
            for condition, levels in zip(self.conditions, met, strict=True)
        ]

    def clear_inapplicable(
        self, X: pd.DataFrame, filled: pd.DataFrame, usual: list[str | None] | None = None
    ) -> pd.DataFrame:
        """Return `filled`, an imputed copy of `X`, with no imputed value where none applies.

        An imputed reason that contradicts a given value is replaced by the `usual` level, or the
        nearest number in the range. Pass the `usual_reasons` of the fitted rows, so that no row's
        result depends on its batch.
        """
        filled, is_given = filled.copy(deep=False), X.notna()
        usual = self.usual_reasons(filled) if usual is None else usual
        for condition, level in zip(self.conditions[::-1], usual[::-1], strict=True):
            reasons = filled[condition.reason]
            fails = reasons.notna() & ~condition.holds(reasons)
            is_contradicted = is_given[condition.column] & ~is_given[condition.reason] & fails
            if is_contradicted.any() and (level is not None or not condition.levels):
                mended = level if condition.levels else condition.nearest(reasons)
                filled[condition.reason] = reasons.mask(is_contradicted, mended)
            is_given[condition.reason] |= is_given[condition.column]
        for presence in self.presences:
            for name in presence.zeros:
                is_zero = X[name].isna() & filled[presence.reason].isin([NONE])
                filled[name] = filled[name].mask(is_zero, 0)
        return _emptied(filled, self.not_applicable(filled) & X.isna())

    def with_stand_ins(self, X: pd.DataFrame) -> Self:
        """Return a copy whose stand-ins are each column's median or commonest level in `X`."""
        stand_ins = {}
        for name in dict.fromkeys(condition.column for condition in self.conditions):
            if len(values := X[name].dropna()):
                is_number = values.dtype.kind in "iuf"
                typical = values.quantile([0.5], "lower") if is_number else values.mode()
                stand_ins[name] = typical.tolist()[0]
        return replace(self, stand_ins=stand_ins)

    def inputs(self, X: pd.DataFrame) -> pd.DataFrame:
        """`X` as a predictor sees it: only the unknown cells are gaps."""
        if not self:
            return X
        X = self.normalise(X)
        ruled_out = self.not_applicable(X)
        for name, value in self.stand_ins.items():
            X[name] = X[name].mask(ruled_out[name], value)
        return X


def _emptied(X: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Empty the flagged `cells` of `X`, in place."""
    for name in cells.columns[cells.any()]:
        X[name] = X[name].mask(cells[name])
    return X
