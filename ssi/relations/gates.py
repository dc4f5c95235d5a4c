"""Gates: columns in which certain values, such as "no", determine another column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssi.numerics.threads import spans
from ssi.relations.evidence import FEWEST_ROWS, Evidence
from ssi.relations.rule import Bounds
from ssi.relations.variable import Variable
from ssi.storage import stored

_MOST_LEVELS = 60
_CHUNK_ROWS = 2_000
_NAMED_VALUES = 4


@stored("relations.gate")
@dataclass(frozen=True)
class Gate:
    """A condition on `column`: the gate is shut at the values `shut`, and open at all others.

    A number with many values can be shut only at 0.
    """

    column: int
    shut: np.ndarray
    lowest_open: float
    commonest_open: float

    @classmethod
    def of(cls, evidence: Evidence, column: int, shut: Sequence[float]) -> Self:
        cells = evidence.values[:, column]
        values, counts = np.unique(
            cells[~np.isin(cells, shut) & (cells == cells)], return_counts=True
        )
        return cls(column, np.array(shut), values[0], values[counts.argmax()])

    def is_shut(self, cells: np.ndarray) -> np.ndarray:
        return np.isin(cells, self.shut)

    def open(self, bounds: Bounds, rows: np.ndarray) -> None:
        """Narrow the `bounds` of these `rows` to the values at which the gate is open."""
        if len(bounds.variables[self.column].values):
            bounds.bar(self.column, self.shut, rows)
        else:
            bounds.tighten(self.column, self.lowest_open, np.inf, rows)

    def text(self, variable: Variable) -> str:
        return described(variable, self.shut.tolist())


def described(variable: Variable, values: Sequence[float]) -> str:
    """Say that a column has one of these values. NaN stands for a blank."""
    named = ["blank" if np.isnan(v) else variable.quoted(v) for v in values[:_NAMED_VALUES]]
    more = len(values) - len(named)
    return f"{variable.name} is {' or '.join(named)}" + (f" or {more} more" if more else "")


@dataclass(frozen=True)
class Tally:
    """Counts in the sample for s states. A state is one `value` of one `column`.

    together : (s, s) the rows that are in both states
    observed : (s, p) the rows in a state that have each column
    """

    column: np.ndarray
    value: np.ndarray
    together: np.ndarray
    observed: np.ndarray

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        sample = evidence.sample
        states = [
            (j, value)
            for j, variable in enumerate(evidence.variables)
            for value in _states(variable)
            if np.count_nonzero(sample[:, j] == value) >= FEWEST_ROWS
        ]
        column, value = np.array(states).reshape(-1, 2).T
        column = column.astype(np.intp)
        together, observed = np.zeros((len(states),) * 2), np.zeros((len(states), sample.shape[1]))
        for span in spans(len(sample), _CHUNK_ROWS):
            inside = (sample[span][:, column] == value).astype(np.float32)
            together += inside.T @ inside
            observed += inside.T @ (~np.isnan(sample[span])).astype(np.float32)
        return cls(column, value, together, observed)


def _states(variable: Variable) -> Sequence[float]:
    if not len(variable.values):
        return [0.0] if variable.low == 0 else []
    return variable.values.tolist() if 2 <= len(variable.values) <= _MOST_LEVELS else []
