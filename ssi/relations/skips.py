"""Gaps that are not unknown: a question that was skipped, and a box that was not ticked."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import hypergeom

from ssi.cells.spelling import counted, fold
from ssi.relations.answers import NO, is_repeating_form
from ssi.relations.evidence import (
    FEWEST_ROWS,
    RARE_BY_CHANCE,
    SOURCE_COLUMNS,
    Evidence,
    convincing,
    log_chance_of_all,
)
from ssi.relations.gates import Gate
from ssi.relations.no_donors import NoDonors
from ssi.relations.rule import Bounds, Cells, Rule
from ssi.relations.variable import Variable
from ssi.storage import stored

_TICKS = frozenset(
    {"1", "x", "yes", "y", "true", "on", "checked", "selected", "✓", "✔", "ja", "oui", "sí"}
)
_DEEPEST = 6  # questions that each depend on the one before
_FEWEST_TICKS = 5
_LEAST_UNTICKED = 0.2


@stored("relations.skip")
@dataclass(frozen=True)
class Skip(Rule):
    """Where the `gate` is shut, the target does not apply. So an answer opens the gate.

    `is_nested` says that the target does not apply either where the gate itself does not.
    """

    columns: tuple[int, int]  # the gate's, and the target
    gate: Gate
    text: str
    is_nested: bool = False

    def is_shut(self, filled: np.ndarray, variable: Variable) -> np.ndarray:
        cells = filled[:, self.gate.column]
        if variable.is_number and len(values := variable.values):
            # An imputed 0.2 between 0 and 1 is more likely a 0.
            cells = values[np.searchsorted((values[1:] + values[:-1]) / 2, cells)]
        return self.gate.is_shut(cells)

    def broken(self, cells: Cells, bounds: Bounds) -> np.ndarray:
        column, target = self.columns
        return bounds.given[target] & self.gate.is_shut(cells[column])

    def narrow(self, bounds: Bounds) -> None:
        self.gate.open(bounds, bounds.given[self.columns[1]])

    def nudge(self, guesses: Cells, ease: Cells, bounds: Bounds) -> None:
        column, target = self.columns
        shut = self.gate.is_shut(bounds.variables[column].rounded(guesses[column]))
        rows = shut & bounds.given[target] & ~bounds.fixed(column)
        guesses[column][rows] = self.gate.commonest_open


@stored("relations.checkbox")
@dataclass(frozen=True)
class Checkbox:
    """Where `column` is blank, the columns `skips` do not apply, and the columns `zeros` are 0."""

    column: int
    text: str
    skips: tuple[int, ...] = ()
    zeros: tuple[int, ...] = ()


@dataclass(frozen=True)
class Blanks:
    """The `rows` (n flags) in which `column` does not apply, and their condition in words."""

    column: int
    rows: np.ndarray
    condition: str


def skipped(
    skips: Sequence[Skip], variables: Mapping[int, Variable], values: np.ndarray, filled: np.ndarray
) -> list[Blanks]:
    """The gaps of `values` behind each gate. A gate that was itself skipped decides nothing."""
    shut = [skip.is_shut(filled, variables[skip.gate.column]) for skip in skips]
    all_blanks: list[Blanks] = []
    for _ in range(_DEEPEST):
        empty: dict[int, np.ndarray | bool] = defaultdict(bool)
        for blanks in all_blanks:
            empty[blanks.column] = empty[blanks.column] | blanks.rows
        all_blanks = []
        for skip, is_shut in zip(skips, shut, strict=True):
            gate, target = skip.columns
            rows = np.where(empty[gate], skip.is_nested, is_shut) & np.isnan(values[:, target])
            all_blanks.append(Blanks(target, rows, skip.gate.text(variables[gate])))
    return all_blanks


def is_rule(found: NoDonors) -> bool:
    """Whether a `Skip` can express a condition. Its gate cannot be shut at a blank."""
    return (
        found.is_skip and found.region.kind == "levels" and not is_repeating_form(found.region.by)
    )


def find_skips(evidence: Evidence, found: Iterable[NoDonors]) -> Iterator[Skip]:
    skips = sorted(_skips(evidence, found), key=lambda skip: skip.columns[1])
    for skip in skips:
        gate, target = skip.columns
        before = [_shut_rows(other.gate, evidence) for other in skips if other.columns[1] == gate]
        is_nested = bool(before) and np.isnan(evidence.values[np.any(before, axis=0), target]).all()
        yield replace(skip, is_nested=bool(is_nested))


def _skips(evidence: Evidence, found: Iterable[NoDonors]) -> Iterator[Skip]:
    places = {variable.column.name: j for j, variable in enumerate(evidence.variables)}
    for one in filter(is_rule, found):
        gate = Gate.of(evidence, places[one.region.by.column.name], one.region.values)
        for target in map(places.__getitem__, one.columns):
            slips = np.count_nonzero(~np.isnan(evidence.values[list(one.exceptions), target]))
            but = f", except in {counted(int(slips), 'row')}," if slips else ""
            text = f"{evidence.variables[target].name} does not apply{but} where {one.region.text}"
            yield Skip((gate.column, target), gate, text)


def _shut_rows(gate: Gate, evidence: Evidence) -> np.ndarray:
    return gate.is_shut(evidence.values[:, gate.column])


def find_checkboxes(evidence: Evidence) -> Iterator[Checkbox]:
    """Yield the columns with one value and blanks, except constants of a source that has gaps."""
    variables, blank = evidence.variables, np.isnan(evidence.values)
    varying = [j for j, variable in enumerate(variables) if variable.low < variable.high]
    for column, variable in enumerate(variables):
        gaps, mark = blank[:, column], fold(variable.label(variable.low))
        if column in varying or not gaps.any() or NO.fullmatch(mark):
            continue
        # Survey tools write an option's own name where it was ticked.
        is_box = mark in {*_TICKS, fold(str(variable.column.name))} or (
            gaps.mean() >= _LEAST_UNTICKED
            and (~gaps).sum() >= _FEWEST_TICKS
            and not any(np.array_equal(gaps, blank[:, j]) for j in varying)
        )
        if is_box:
            yield _checkbox(evidence, column, varying)


def _checkbox(evidence: Evidence, column: int, varying: list[int]) -> Checkbox:
    """The box, with the columns that are always blank, or always 0, where it is not ticked."""
    variables, unticked = evidence.variables, np.isnan(evidence.values[:, column])

    def follows(is_alike: np.ndarray, among: np.ndarray) -> bool:
        chosen = int((unticked & among).sum())
        if chosen < FEWEST_ROWS or not is_alike[unticked & among].all():
            return False
        chance = log_chance_of_all(chosen, is_alike.sum(), among.sum())
        return bool(convincing(chance, len(variables) ** 2))

    skips, zeros = [], []
    for j in varying:
        cells = evidence.values[:, j]
        if follows(np.isnan(cells), np.ones_like(unticked)):
            skips.append(j)
        elif variables[j].is_number and follows(cells == 0, ~np.isnan(cells)):
            # If gaps cluster where the box is blank, their whole source may be missing instead.
            gaps = np.isnan(cells)
            chance = hypergeom.sf(gaps[unticked].sum() - 1, len(gaps), gaps.sum(), unticked.sum())
            if chance > RARE_BY_CHANCE:
                zeros.append(j)
    if 1 + len(skips) >= SOURCE_COLUMNS:
        skips = []
    box = variables[column]
    text = f"{box.name} is a checkbox: it is {box.quoted(box.low)} or blank"
    for j in skips + zeros:
        result = "does not apply" if j in skips else "is 0"
        text += f"; where it is blank, {variables[j].name} {result}"
    return Checkbox(column, text, tuple(skips), tuple(zeros))
