"""A project's derived columns, as its records and its models keep them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ssi.applicability.conditions import Applicability
from ssi.derived.expression import DAY, Expression
from ssi.storage import stored


@stored("derived.column")
@dataclass(frozen=True)
class DerivedColumn:
    name: str
    expression: Expression
    is_whole: bool = False
    is_input: bool = False  # whether only other derived columns read it

    def compute(self, table: pd.DataFrame) -> pd.Series:
        levels = self.expression.levels
        values = self.expression.compute(table, {level: code for code, level in enumerate(levels)})
        if levels:
            codes = np.nan_to_num(values, nan=-1).astype(np.intp)
            return pd.Series(
                pd.Categorical.from_codes(codes, pd.Index(levels, dtype="str")), table.index
            )
        if self.is_whole:
            return pd.Series(
                np.where(abs(values) <= 2**53, values.round(), np.nan), table.index, "Int64"
            )
        return pd.Series(values, table.index)


@stored("derived.columns")
@dataclass(frozen=True)
class Derivations:
    columns: tuple[DerivedColumn, ...] = ()  # each after those that it reads

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def reads(self) -> list[str]:
        """The delivered columns that they are made from."""
        read = (name for column in self.columns for name in column.expression.columns)
        return [name for name in dict.fromkeys(read) if name not in self.names]

    @property
    def decided(self) -> str | None:
        """The column of decision dates, if any of them reads it."""
        nodes = (node for column in self.columns for node in column.expression.walk())
        return next((node.column for node in nodes if node.operation == DAY), None)

    def needed_for(self, names: Iterable[str]) -> Self:
        """Return those that are among `names`, and those that they are made from."""
        needed = set(names)
        for column in reversed(self.columns):
            if column.name in needed:
                needed.update(column.expression.columns)
        return replace(self, columns=tuple(one for one in self.columns if one.name in needed))

    def added_to(self, table: pd.DataFrame, inputs: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return `table` with each derived column that it and the `inputs` have the columns for.

        Where the table has that column already, its cells stay in the rows that give a gap.
        """
        if not self.columns:
            return table
        known = pd.concat([table, inputs], axis=1)
        for column in self.columns:
            if all(name in known for name in column.expression.columns):
                cells = column.compute(known)
                if column.name in known:
                    cells = cells.where(cells.notna(), known[column.name].astype(cells.dtype))
                known[column.name] = cells
        added = [one.name for one in self.columns if one.name in known and not one.is_input]
        return known[list(dict.fromkeys([*table, *added]))]

    def undefined(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """Flag where a column is a gap although none that it reads is, as after dividing by zero.

        A column that may be `None` says itself where it has gaps, so it is left out.
        """
        known, flags = table.copy(deep=False), {}
        for column in self.columns:
            read = list(column.expression.columns)
            if all(name in known for name in read):
                known[column.name] = cells = column.compute(known)
                if not any(np.isnan(node.number) for node in column.expression.walk()):
                    flags[column.name] = (cells.isna() & known[read].notna().all(axis=1)).to_numpy()
        return flags

    def inherit(self, applicability: Applicability) -> Applicability:
        """Add conditions, so that a column does not apply where one that it requires does not."""
        conditions = list(applicability.conditions)
        for column in self.columns:
            required = column.expression.required
            conditions += [
                replace(one, column=column.name) for one in conditions if one.column in required
            ]
        return replace(applicability, conditions=tuple(dict.fromkeys(conditions)))
