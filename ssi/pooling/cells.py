"""The cells that an analysis reads, and what is known of their gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ssi.applicability.conditions import Applicability
from ssi.cells.spelling import shown
from ssi.data.columns import holds_numbers
from ssi.data.schema import Schema
from ssi.data.table import Table
from ssi.derived.columns import Derivations
from ssi.pooling.amounts import Bounded, Inflated, Number
from ssi.pooling.covariates import Category, Covariate
from ssi.pooling.formula import FormulaError
from ssi.relations import NO_RELATIONS, find_relations


@dataclass(frozen=True)
class Known:
    """What the user has said of a table.

    blank : by column, "unknown" or a reason why its blanks do not apply
    bounds : by column, -1 where the true value is at most the cell's, and 1 where at least
    limits : by column, the least and the greatest value that it may have
    rules : whether draws keep the relations that all observed rows keep
    """

    blank: dict[str, str] = field(default_factory=dict)
    applicability: Applicability = field(default_factory=Applicability)
    derivations: Derivations = field(default_factory=Derivations)
    bounds: pd.DataFrame = field(default_factory=pd.DataFrame)
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    rules: bool = True


class Cells:
    """The covariates of the analysed rows, as `values` (n, p) in which NaN is a gap to draw.

    A cell that does not apply, as flagged in `empty`, holds its column's typical value.
    `key` numbers each row's cluster.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        empty: pd.DataFrame,
        known: Known,
        categories: Sequence[str],
        key: np.ndarray | None,
    ) -> None:
        self.table, self.names, self.applies = table, list(table), ~empty.to_numpy(bool)
        if blank := [name for name in table if table[name].isna().all()]:
            raise FormulaError(f"{shown(blank[0])} has no value in the rows that can be analysed.")
        chosen = [name for name in categories if name in table]
        self.schema = Schema.infer(table, chosen) if self.names else Schema((), named=True)
        self._given = self.schema.encode(table) if self.names else np.empty(table.shape)
        self._sides = known.bounds.reindex(table.index).reindex(columns=self.names).fillna(0)
        self._is_number = [holds_numbers(cells) for _, cells in table.items()]
        self._ordered = {name for name in table if getattr(table[name].dtype, "ordered", False)}
        self._derivations, self._limits = known.derivations, known.limits
        self.applicability = known.applicability.with_stand_ins(known.derivations.added_to(table))
        values = np.where(self._sides.to_numpy() != 0, np.nan, self._given)
        self._exact, self._relations = Table(values, self.schema.n_levels, key=key), NO_RELATIONS
        if known.rules and (np.isnan(values) & self.applies).any():
            self._relations = find_relations(self.schema.columns, self._exact, self.names, [])
            self._exact = self._relations.determine(self._relations.share_traits(self._exact))
        self.values = self._exact.values.copy()
        for cells, given, applies in zip(self.values.T, self._given.T, self.applies.T, strict=True):
            cells[~applies] = np.nanquantile(given, 0.5, method="lower")
        self.gaps = np.isnan(self.values)
        self.is_given = ~self.gaps | ~np.isnan(self._given)  # a bound is, too
        # By a rule, or by the other rows of a cluster:
        self.is_determined = np.isnan(self._given) & self.applies & ~self.gaps

    @property
    def rules(self) -> list[str]:
        return self._relations.value_texts

    @cached_property
    def covariates(self) -> list[Covariate]:
        return list(self._covariates())

    @cached_property
    def reference(self) -> np.ndarray:
        """The values with evenly spaced quantiles in each column's gaps, for knots and centres."""
        values = self.values.copy()
        for cells, given, gaps in zip(values.T, self._given.T, self.gaps.T, strict=True):
            shares = (np.arange(gaps.sum()) + 0.5) / max(gaps.sum(), 1)
            cells[gaps] = np.nanquantile(given, shares, method="inverted_cdf")
        return np.where(self.gaps & self.is_given, self._given, values)

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        """Return rows of `values` without gaps as a formula sees them, with the derived columns."""
        columns = {}
        for column, cells, is_number in zip(
            self.schema.columns, values.T, self._is_number, strict=True
        ):
            if column.levels is not None:
                codes, is_ordered = cells.astype(np.intp), column.name in self._ordered
                cells = (
                    np.array(column.levels)[codes]
                    if is_number
                    else pd.Categorical.from_codes(codes, column.levels, is_ordered, validate=False)
                )
            columns[column.name] = cells
        table = pd.DataFrame(columns, pd.RangeIndex(len(values)), copy=False)
        return self.applicability.inputs(self._derivations.added_to(table))

    def completed(self, values: np.ndarray) -> pd.DataFrame:
        """Return the user's rows with `values` in their gaps, and none where none applies."""
        gaps = (np.isnan(self._given) | (self._sides.to_numpy() != 0)) & self.applies
        filled = self.schema.decode(self.table, gaps, values) if self.names else self.table
        return self.applicability.among(self.names).clear_inapplicable(self.table, filled)

    def affected_by(self, name: str) -> frozenset[str]:
        """Return the column, and those of `frame` that follow from it."""
        names = {name}
        for column in self._derivations.columns:
            if not names.isdisjoint(column.expression.columns):
                names.add(column.name)
        for condition in self.applicability.conditions:
            if condition.reason in names:
                names.add(condition.column)
        return frozenset(names)

    def contradictions(self, position: int, proposals: np.ndarray) -> np.ndarray:
        """Flag the proposals (g, k) by which a value that the row has would not apply."""
        column, flags = self.schema.columns[position], np.zeros(proposals.shape, bool)
        for condition in self.applicability.conditions:
            if condition.reason == column.name and condition.column in self.names:
                has_value = self.table[condition.column].notna().to_numpy()[self.gaps[:, position]]
                holds = condition.holds(pd.Series(column.decode(proposals.ravel())))
                flags |= has_value[:, None] & ~holds.reshape(proposals.shape)
        return flags

    def keep_rules(self, values: np.ndarray) -> None:
        """Change drawn `values` where they break a rule."""
        if self._relations.rules or self._relations.traits:
            kept = values.copy()
            known = replace(self._exact, values=np.where(self.applies, self.values, np.nan))
            self._relations.reconcile(known, values, kept, is_draw=True)
            np.copyto(values, kept, where=self.gaps)

    def _covariates(self) -> Iterator[Covariate]:
        for j, column in enumerate(self.schema.columns):
            gaps = np.flatnonzero(self.gaps[:, j])
            observed = self.values[~self.gaps[:, j] & self.applies[:, j], j]
            sides, bounds = self._sides[column.name].to_numpy()[gaps], self._given[gaps, j]
            ends = self._limits.get(self.names[j], (-np.inf, np.inf))
            if sides.any():
                limits = np.where([sides > 0, sides < 0], bounds, np.array(ends)[:, None])
                yield Bounded(np.append(observed, bounds[sides != 0]), gaps, limits, column.whole)
            elif column.levels or len(np.unique(observed)) <= 2:
                yield Category(observed, gaps)
            else:
                yield (Inflated if Inflated.suits(observed) else Number)(observed, gaps, ends)
