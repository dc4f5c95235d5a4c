"""Enforce several rules at once, where they share columns."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ssi.relations.rule import Bounds, Cells, Rule
from ssi.relations.sums import Sum
from ssi.relations.variable import Variable

_MOST_PASSES = 50
_TOLERANCE = 1e-5  # standard deviations
_LEAST_VARIANCE_SHARE = 1e-3


class Cluster:
    """`rules` that are linked by shared columns, which are fixed in the order of `columns`."""

    def __init__(self, rules: Sequence[Rule], variables: Mapping[int, Variable]) -> None:
        self.rules, self._variables = rules, variables
        self._rules_of: dict[int, list[int]] = defaultdict(list)
        for position, rule in enumerate(rules):
            for column in rule.columns:
                self._rules_of[column].append(position)
        self.columns = sorted(self._rules_of, key=self._precedence)

    def bounds(self, known: Cells) -> Bounds:
        """Return the bounds that the rules put on each gap, given the `known` cells of its row."""
        bounds = Bounds(self._variables, known)
        self._propagate(bounds)
        return bounds

    def broken(self, known: Cells, filled: Cells, kind: type[Rule] = Rule) -> np.ndarray:
        """Flag the rows in which a filled gap takes part in a broken rule of some `kind`."""
        bounds = Bounds(self._variables, known)
        flags = np.zeros(len(known[self.columns[0]]), dtype=bool)
        for rule in self.rules:
            if isinstance(rule, kind):
                is_given = np.all([bounds.given[j] for j in rule.columns], axis=0)
                flags |= rule.broken(filled, bounds) & ~is_given
        return flags

    def settle(self, known: Cells, guesses: Cells) -> Cells:
        """Return values near the `guesses` that keep the rules.

        The guesses are first projected onto the rules together. Then the columns are rounded and
        fixed one at a time, each narrowing the bounds of the rest, so that the last column of an
        equation makes it exact.
        """
        bounds = self.bounds(known)
        guesses = {j: np.clip(guesses[j], *self._range(j)) for j in self.columns}
        variances = {j: self._variance(j, guesses[j]) for j in self.columns}
        self._nudge(self.rules, guesses, variances, bounds, np.True_)
        self._hold_parts_in_range(bounds)
        for column in self.columns:
            is_open = ~bounds.fixed(column)
            if is_open.any():
                self._nudge(self._touching({column}), guesses, variances, bounds, is_open)
                bounds.fix(column, guesses[column])
                self._propagate(bounds)
        return bounds.low

    def _hold_parts_in_range(self, bounds: Bounds) -> None:
        """Keep the parts of each sum within their observed ranges, wherever the total allows it."""
        sums = [rule.columns for rule in self.rules if isinstance(rule, Sum)]
        parts = {j for columns in sums for j in columns[1:]} - {columns[0] for columns in sums}
        for column in sorted(parts):
            low, high = self._range(column)
            can_be = (bounds.low[column] <= high) & (bounds.high[column] >= low)
            bounds.tighten(column, low, high, can_be)
            self._propagate(bounds)

    def _precedence(self, column: int) -> tuple[bool, float]:
        """Sort categories first, by falling number of levels; then numbers, coarsest first."""
        variable = self._variables[column]
        coarseness = variable.step / variable.spread if variable.is_number else len(variable.values)
        return variable.is_number, -coarseness

    def _range(self, column: int) -> tuple[float, float]:
        return self._variables[column].low, self._variables[column].high

    def _variance(self, column: int, guesses: np.ndarray) -> np.ndarray:
        """Return each guess's variance: its column's, but less near the column's lowest value."""
        variable = self._variables[column]
        height = (guesses - variable.low) / (variable.mean - variable.low)
        return variable.spread**2 * np.clip(height, _LEAST_VARIANCE_SHARE, 1) * variable.is_number

    def _touching(self, columns: set[int]) -> list[Rule]:
        positions = {position for j in columns for position in self._rules_of[j]}
        return [self.rules[position] for position in sorted(positions)]

    def _propagate(self, bounds: Bounds) -> None:
        for _ in range(_MOST_PASSES):
            if not bounds.changed:
                return
            changed, bounds.changed = bounds.changed, set()
            for rule in self._touching(changed):
                rule.narrow(bounds)

    def _nudge(
        self,
        rules: Sequence[Rule],
        guesses: Cells,
        variances: Cells,
        bounds: Bounds,
        rows: np.ndarray | np.bool_,
    ) -> None:
        """Project the `rows` of the guesses onto each rule in turn.

        A row that has converged is not moved again, so its result does not depend on other rows.
        """
        columns = {j for rule in rules for j in rule.columns}
        open_variances = {j: variances[j] * ~bounds.fixed(j) for j in columns}
        for _ in range(_MOST_PASSES):
            moved = {j: np.clip(guesses[j], bounds.low[j], bounds.high[j]) for j in columns}
            for rule in rules:
                rule.nudge(moved, open_variances, bounds)
            moves = [np.abs(moved[j] - guesses[j]) / self._variables[j].spread for j in columns]
            rows = rows & (np.max(moves, axis=0) > _TOLERANCE)
            if not rows.any():
                return
            guesses |= {j: np.where(rows, moved[j], guesses[j]) for j in columns}


def clusters(rules: Sequence[Rule], variables: Mapping[int, Variable]) -> Iterator[Cluster]:
    if not rules:
        return
    links = np.transpose([(rule.columns[0], j) for rule in rules for j in rule.columns])
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(links.max() + 1,) * 2)
    labels = connected_components(graph, directed=False)[1]
    for label in np.unique(labels[links[0]]):
        yield Cluster([rule for rule in rules if labels[rule.columns[0]] == label], variables)
