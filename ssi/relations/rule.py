"""The interface of a rule, and the bounds that rules put on cells."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from ssi.relations.variable import Variable

Cells = dict[int, np.ndarray]  # some rows, by the position of their column


class Bounds:
    """The lowest and highest value that each cell may still take: equal, if the cell is known."""

    def __init__(self, variables: Mapping[int, Variable], known: Cells) -> None:
        self.variables = variables
        self.given = {j: ~np.isnan(cells) for j, cells in known.items()}
        self.low = {j: np.where(self.given[j], known[j], variables[j].floor) for j in known}
        self.high = {j: np.where(self.given[j], known[j], np.inf) for j in known}
        self.changed = set(known)
        self._barred: dict[tuple[int, float], np.ndarray] = {}

    def fixed(self, column: int) -> np.ndarray:
        return self.low[column] == self.high[column]

    def rules_out(self, column: int, value: float) -> np.ndarray:
        outside = (self.low[column] > value) | (self.high[column] < value)
        return outside | self._barred.get((column, value), False)

    def bar(self, column: int, values: np.ndarray, where: np.ndarray) -> None:
        """Rule out some `values` of a discrete column, in the rows where another value remains."""
        options = self.variables[column].values
        where = where & ~self.fixed(column)
        if not where.any():
            return
        allowed = self._allowed(column)
        remaining = allowed & ~np.isin(options, values)[:, None]
        rows = where & remaining.any(axis=0) & (remaining != allowed).any(axis=0)
        if rows.any():
            for value in values.tolist():
                self._barred[column, value] = self.rules_out(column, value) | rows
            highest = options[::-1][remaining[::-1].argmax(axis=0)]
            self.tighten(column, options[remaining.argmax(axis=0)], highest, rows)
            self.changed.add(column)

    def fix(self, column: int, guesses: np.ndarray) -> None:
        """Give each cell the value nearest to its guess that is not ruled out."""
        variable = self.variables[column]
        if any(j == column for j, _ in self._barred):
            options, allowed = variable.values[:, None], self._allowed(column)
            is_barred = ((options == variable.rounded(guesses)) & ~allowed).any(axis=0)
            nearest = np.where(allowed, np.abs(options - guesses), np.inf).argmin(axis=0)
            guesses = np.where(is_barred, variable.values[nearest], guesses)
        self.tighten(column, guesses, guesses)

    def _allowed(self, column: int) -> np.ndarray:
        return ~np.array(
            [self.rules_out(column, v) for v in self.variables[column].values.tolist()]
        )

    def tighten(
        self,
        column: int,
        low: np.ndarray | float,
        high: np.ndarray | float,
        where: np.ndarray | bool = True,
    ) -> None:
        """Narrow a column's bounds to `low` and `high` in the rows `where`.

        Earlier bounds prevail over new ones, so a row that contradicts itself is left alone.
        """
        variable, old_low, old_high = self.variables[column], self.low[column], self.high[column]
        # Rounding inwards would cross the bounds of a value that lies between two steps.
        inwards = np.where(high - variable.grid >= low, 0.499_999 * variable.grid, 0.0)
        low = np.clip(variable.rounded(low + inwards), old_low, old_high)
        high = np.clip(variable.rounded(high - inwards), low, old_high)
        moved = where & ((low > old_low) | (high < old_high))
        if moved.any():
            old_low[moved], old_high[moved] = low[moved], high[moved]
            self.changed.add(column)


class Rule(ABC):
    """A relation between `columns`, which `text` states for the user."""

    columns: tuple[int, ...]
    text: str

    def gives_way(self, values: np.ndarray) -> np.ndarray:
        """Flag the rows whose other cells plainly contradict what the rule would fill in."""
        return np.zeros(len(values), dtype=bool)

    @abstractmethod
    def broken(self, cells: Cells, bounds: Bounds) -> np.ndarray:
        """Flag the completed rows that break the rule."""

    @abstractmethod
    def narrow(self, bounds: Bounds) -> None:
        """Tighten each column's bounds by what those of the others allow."""

    @abstractmethod
    def nudge(self, guesses: Cells, variances: Cells, bounds: Bounds) -> None:
        """Move the `guesses` until they keep the rule, each in proportion to its variance."""


def share_out(excess: np.ndarray, slopes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the smallest moves (k, n) that lower Σ slope·x by `excess`.

    They minimise the sum of move² / variance, so the least certain cells move the most.
    """
    total = slopes**2 @ variances
    rate = np.divide(excess, total, out=np.zeros_like(total), where=total > 0)
    return -rate * slopes[:, None] * variances
