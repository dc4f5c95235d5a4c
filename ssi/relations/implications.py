"""Implications: some values of one column determine another, as a "no" makes an amount zero."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from ssi.relations.evidence import FEWEST_ROWS, Evidence, convincing, log_chance_of_all
from ssi.relations.gates import Gate, Tally
from ssi.relations.rule import Bounds, Cells, Rule
from ssi.storage import stored

# The shares of the rows with the implied value, and with another, that lie beyond a telling range.
_MOST_BEYOND, _LEAST_OTHERS_BEYOND = 0.002, 0.25


@stored("relations.implication")
@dataclass(frozen=True)
class Implication(Rule):
    """Where the `gate` is shut, `target` is `value`.

    `usual` maps each other level of the target to the gate's commonest value in those rows.
    `ranges` has, for columns that tell `value` from the target's other values, the range that they
    have beside it. The rule gives way in a row that lies outside one.
    """

    columns: tuple[int, int]  # the gate's, and the target
    gate: Gate
    value: float
    usual: dict[float, float]
    text: str
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)

    def gives_way(self, values: np.ndarray) -> np.ndarray:
        flags = np.zeros(len(values), dtype=bool)
        for j, (low, high) in self.ranges.items():
            flags |= (values[:, j] < low) | (values[:, j] > high)
        return flags & np.isnan(values[:, self.columns[1]])

    def broken(self, cells: Cells, bounds: Bounds) -> np.ndarray:
        column, target = self.columns
        return self.gate.is_shut(cells[column]) & (cells[target] != self.value)

    def narrow(self, bounds: Bounds) -> None:
        column, target = self.columns
        shut = bounds.fixed(column) & self.gate.is_shut(bounds.low[column])
        bounds.tighten(target, self.value, self.value, shut)
        self.gate.open(bounds, bounds.rules_out(target, self.value))

    def nudge(self, guesses: Cells, variances: Cells, bounds: Bounds) -> None:
        column, target = self.columns
        rounded = bounds.variables[column].rounded(guesses[column])
        rows = (
            bounds.rules_out(target, self.value)
            & self.gate.is_shut(rounded)
            & ~bounds.fixed(column)
        )
        target_levels = bounds.low[target][rows].tolist()
        guesses[column][rows] = [self.usual.get(v, self.gate.commonest_open) for v in target_levels]


def find_implications(evidence: Evidence, tally: Tally) -> Iterator[Implication]:
    variables = evidence.variables
    is_binary = np.array([len(variable.values) == 2 for variable in variables])[tally.column]
    is_number = np.array([variable.is_number for variable in variables])[tally.column]
    # An implied number other than 0 is more likely a coincidence, and would bias the imputed mean.
    can_follow = ~is_number | is_binary | (tally.value == 0)
    always = (tally.together == tally.observed[:, tally.column]) & (tally.together >= FEWEST_ROWS)
    always &= can_follow & (tally.column[:, None] != tally.column)
    seen = ~np.isnan(evidence.sample)
    shut: dict[tuple[int, int, float], list[float]] = defaultdict(list)
    for state, result in np.argwhere(always):
        column, target = tally.column[[state, result]].tolist()
        chosen, alike = tally.together[state, result], tally.observed[result, column]
        chance = log_chance_of_all(chosen, alike, (seen[:, column] & seen[:, target]).sum())
        if convincing(chance, always.size):
            shut[column, target, float(tally.value[result])].append(tally.value[state])

    reported, ranges_of = set(), cache(partial(_telling_ranges, evidence))
    for (column, target, value), values in shut.items():
        cells, results = evidence.complete((column, target))
        values = np.setdiff1d(values, cells[results != value]).tolist()
        if len(variables[column].values) == len(variables[target].values) == 2 and values:
            # Between two yes-or-no columns, each rule can be read in both directions.
            other = variables[target].values.sum() - value
            if (target, other, column, values[0]) in reported:
                continue
            reported.add((column, values[0], target, other))
        if values:
            gate, implied = Gate.of(evidence, column, values), variables[target]
            text = f"{implied.name} is {implied.quoted(value)} where {gate.text(variables[column])}"
            others = [] if implied.is_number else np.setdiff1d(results, value).tolist()
            usual = {level: _commonest(cells[results == level]) for level in others}
            ranges = {j: ends for j, ends in ranges_of(target, value).items() if j != column}
            yield Implication((column, target), gate, value, usual, text, ranges)


def _telling_ranges(
    evidence: Evidence, target: int, value: float
) -> dict[int, tuple[float, float]]:
    """Return the wide range of each column beside `value`, if many other rows lie beyond it."""
    results, ranges = evidence.sample[:, target], {}
    for j, variable in enumerate(evidence.variables):
        cells = evidence.sample[:, j]
        is_seen = ~np.isnan(cells) & ~np.isnan(results)
        own, others = cells[is_seen & (results == value)], cells[is_seen & (results != value)]
        has_order = variable.is_number or len(variable.values) == 2
        if j == target or not has_order or min(len(own), len(others)) < FEWEST_ROWS:
            continue
        low, high = np.quantile(own, [0.01, 0.99])
        low, high = float(low - (high - low) / 2), float(high + (high - low) / 2)
        beyond = [np.mean((part < low) | (part > high)) for part in (own, others)]
        if beyond[0] <= _MOST_BEYOND and beyond[1] >= _LEAST_OTHERS_BEYOND:
            ranges[j] = low, high
    return ranges


def _commonest(cells: np.ndarray) -> float:
    values, counts = np.unique(cells, return_counts=True)
    return float(values[counts.argmax()])
