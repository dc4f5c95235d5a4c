"""What every rule can do, and the bounds that rules narrow."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from ssi.relations.variable import Variable

Cells = dict[int, np.ndarray]  # some rows, by the position of their column


class Bounds:
    """The `low` and `high` that each cell may still take. They meet in a cell that is known."""

    def __init__(self, variables: Mapping[int, Variable], known: Cells) -> None:
        self.variables = variables
        self.given = {j: ~np.isnan(cells) for j, cells in known.items()}
        self.low = {j: np.where(self.given[j], known[j], variables[j].floor) for j in known}
        self.high = {j: np.where(self.given[j], known[j], np.inf) for j in known}
        self.changed = set(known)

    def fixed(self, column: int) -> np.ndarray:
        return self.low[column] == self.high[column]

    def tighten(
        self,
        column: int,
        low: np.ndarray | float,
        high: np.ndarray | float,
        where: np.ndarray | bool = True,
    ) -> None:
        """Earlier bounds prevail over new ones, so a row that contradicts itself is left alone."""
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

    @abstractmethod
    def broken(self, cells: Cells, bounds: Bounds) -> np.ndarray:
        """Flag the completed rows that break the rule."""

    @abstractmethod
    def narrow(self, bounds: Bounds) -> None:
        """Tighten each column's bounds by what those of the others allow."""

    @abstractmethod
    def nudge(self, guesses: Cells, ease: Cells, bounds: Bounds) -> None:
        """Move the `guesses` until they keep the rule, each in proportion to its `ease`."""


def share_out(excess: np.ndarray, slopes: np.ndarray, ease: np.ndarray) -> np.ndarray:
    """The least moves (k, n), each weighed by 1 / `ease`, that lower Σ slope·x by `excess`."""
    total = slopes**2 @ ease
    rate = np.divide(excess, total, out=np.zeros_like(total), where=total > 0)
    return -rate * slopes[:, None] * ease
