"""Order rules: one column is never above another, as a balance is never above its limit."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ssi.relations.evidence import FEWEST_ROWS, Evidence, convincing
from ssi.relations.rule import Bounds, Cells, Rule, share_out
from ssi.storage import stored

# Columns that would seldom cross even if they were unrelated need no rule.
_LEAST_CROSSING = 0.02
_FIRST_ROWS = 200
_MOST_BEYOND = 0.02


@stored("relations.order")
@dataclass(frozen=True)
class Order(Rule):
    columns: tuple[int, int]  # the lower, and the upper
    text: str

    def broken(self, cells: Cells, bounds: Bounds) -> np.ndarray:
        lower, upper = self.columns
        return cells[lower] > cells[upper]

    def narrow(self, bounds: Bounds) -> None:
        lower, upper = self.columns
        bounds.tighten(lower, -np.inf, bounds.high[upper])
        bounds.tighten(upper, bounds.low[lower], np.inf)

    def nudge(self, guesses: Cells, variances: Cells, bounds: Bounds) -> None:
        lower, upper = self.columns
        excess = np.maximum(guesses[lower] - guesses[upper], 0)
        moves = share_out(
            excess, np.array([1.0, -1.0]), np.array([variances[lower], variances[upper]])
        )
        guesses[lower] += moves[0]
        guesses[upper] += moves[1]


def find_orders(evidence: Evidence) -> list[Order]:
    """Return the orders that no two others imply."""
    numbers, variables = evidence.numbers, evidence.variables
    below = _below(evidence.sample[:, numbers].T.copy())
    below &= ~below.T

    @cache
    def holds(a: int, b: int) -> bool:
        lower, upper = evidence.values[:, numbers[a]], evidence.values[:, numbers[b]]
        # Two columns may be observed together only at one end of a range, as an age in years and
        # an infant's age in months are. The order would push other rows' gaps out of range.
        beyond = (lower > variables[numbers[b]].high) | (upper < variables[numbers[a]].low)
        return not (lower > upper).any() and beyond.mean() <= _MOST_BEYOND

    while True:
        links = below.astype(np.float32)
        direct = np.argwhere(below & (links @ links == 0)).tolist()
        failed = [(a, b) for a, b in direct if not holds(a, b)]
        if not failed:
            pairs = [(numbers[a], numbers[b]) for a, b in direct]
            return [Order((a, b), f"{variables[a].name} ≤ {variables[b].name}") for a, b in pairs]
        below[tuple(np.transpose(failed))] = False


def _below(columns: np.ndarray) -> np.ndarray:
    """Flag the pairs of `columns` (p, n) in which the first is never above the second."""
    below = np.zeros((len(columns),) * 2, dtype=bool)
    observed, highest = ~np.isnan(columns), np.fmax.reduce(columns, axis=1, initial=-np.inf)
    overlap = highest[:, None] > np.fmin.reduce(columns, axis=1, initial=np.inf)
    for a, cells in enumerate(columns):
        rows = np.flatnonzero(observed[a])
        first = rows[:_FIRST_ROWS]
        others = np.flatnonzero(overlap[a] & ~(cells[first] > columns[:, first]).any(axis=1))
        others = others[~(cells > columns[others]).any(axis=1)]
        together = (observed[a] & observed[others]).sum(axis=1)
        # Comparing with another row's value shows how often the two would cross by chance.
        shifted = np.full(len(cells), np.nan)
        shifted[rows] = np.roll(cells[rows], 1)
        crossing = (shifted > columns[others]).sum(axis=1) / (together + 1)
        unlikely = convincing(together * np.log1p(-crossing), below.size)
        below[a, others] = unlikely & (together >= FEWEST_ROWS) & (crossing >= _LEAST_CROSSING)
    return below
