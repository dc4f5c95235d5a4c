"""An expression as a tree, which can be computed and saved."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ssi.cells.spelling import fold
from ssi.derived.operations import OPERATIONS
from ssi.storage import stored

# The kinds of leaf. `DAY` is a column of dates, as days since 1970. `AMONG` tests a category.
NUMBER, TEXT, COLUMN, DAY, AMONG = "number", "text", "column", "day", "among"


@stored("derived.expression")
@dataclass(frozen=True)
class Expression:
    operation: str  # one of `OPERATIONS`, or a kind of leaf
    arguments: tuple["Expression", ...] = ()
    column: str | None = None
    number: float = 0.0
    texts: tuple[str, ...] = ()

    def walk(self) -> Iterator["Expression"]:
        yield self
        for argument in self.arguments:
            yield from argument.walk()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return tuple(dict.fromkeys(node.column for node in self.walk() if node.column))

    @property
    def required(self) -> set[str]:
        """The columns without which it never has a value."""
        if not self.arguments:
            return {self.column} if self.column else set()
        each = [argument.required for argument in self.arguments]
        if self.operation == "if":
            return each[0] | (each[1] & each[2])
        return set.intersection(*each) if self.operation in ("and", "or") else set.union(*each)

    @property
    def levels(self) -> tuple[str, ...]:
        """The texts that it can give. There are none for a number."""
        return tuple(sorted({node.texts[0] for node in self.walk() if node.operation == TEXT}))

    def compute(self, table: pd.DataFrame, codes: Mapping[str, int]) -> np.ndarray:
        """Return a float for each row of `table`. A text gives its number in `codes`."""
        if self.arguments:
            arguments = (argument.compute(table, codes) for argument in self.arguments)
            return OPERATIONS[self.operation](*arguments)
        if self.column is None:
            return np.full(len(table), float(codes[self.texts[0]] if self.texts else self.number))
        cells = table[self.column]
        if self.operation == AMONG:
            wanted, levels = set(map(fold, self.texts)), cells.dropna().unique()
            values = cells.isin([level for level in levels if fold(str(level)) in wanted])
        else:
            values = (
                cells.to_numpy("datetime64[D]").astype(float) if self.operation == DAY else cells
            )
        return np.where(cells.isna(), np.nan, pd.Series(values).to_numpy(float, na_value=np.nan))
