"""Gaps that are not unknown: a question that was skipped, and a box that was not ticked."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import hypergeom

from ssi.cells.spelling import fold
from ssi.data.columns import DataWarning
from ssi.relations.evidence import FEWEST_ROWS, Evidence, convincing, log_chance_of_all
from ssi.relations.gates import Gate, Tally
from ssi.relations.rule import Bounds, Cells, Rule
from ssi.relations.variable import FEW_VALUES, Variable
from ssi.storage import stored

# Also in a longer label, such as "2. No", "No, never" or "Non-smoker".
_NO = re.compile(
    r"0|n|false|off|否|无|(\W*\d+\W+)?(no|not|none|never|non|nein|nee|nej|nei|nie|não|нет)(\W.*)?"
)
# The numbers of such a column name groups, and none of them means "no".
_GROUPS = re.compile(r"(.*[\W_])?(site|centre|center|cohort|wave|batch|source)([\W_]?(id|no))?")
_TICKS = frozenset(
    {"1", "x", "yes", "y", "true", "on", "checked", "selected", "✓", "✔", "ja", "oui", "sí"}
)
# This many columns with identical gaps are taken for a source that some site or wave lacked.
_SOURCE_COLUMNS = 3
_FEWEST_EXPECTED = 10
_LEAST_EXPLAINED = 1 / 3
_RARE_BY_CHANCE = 1e-3
_DEEPEST = 6  # questions that each depend on the one before
_FEWEST_TICKS = 5
_LEAST_UNTICKED = 0.2

_declared = ContextVar[frozenset[Hashable]]("declared", default=frozenset())


class NotApplicableWarning(DataWarning):
    """Cells were filled that seem not to apply to their rows."""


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
    """The `rows` (n flags) in which `column` does not apply, and the rule that says so."""

    column: int
    rows: np.ndarray
    reason: str


@contextmanager
def declared_columns(names: Iterable[Hashable]) -> Iterator[None]:
    """Give no `NotApplicableWarning` for these columns, which the caller empties again itself."""
    token = _declared.set(frozenset(names))
    try:
        yield
    finally:
        _declared.reset(token)


def warn_of_blanks(filled: Iterable[Blanks], names: Sequence[Hashable]) -> None:
    """Warn once for each rule behind the `filled` blanks. `names` are the table's columns."""
    first_reasons: dict[int, str] = {}
    for blanks in filled:
        if blanks.rows.any() and names[blanks.column] not in _declared.get():
            first_reasons.setdefault(blanks.column, blanks.reason)
    for reason in dict.fromkeys(first_reasons.values()):
        warnings.warn(
            f"In the fitted rows, {reason}. Such cells were filled anyway, because a "
            "transformer leaves no gap. `not_applicable` flags them.",
            NotApplicableWarning,
            stacklevel=5,
        )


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
            all_blanks.append(Blanks(target, rows, skip.text))
    return all_blanks


def find_skips(evidence: Evidence, tally: Tally) -> Iterator[Skip]:
    skips = list(_telling_skips(evidence, tally))
    for skip in skips:
        gate, target = skip.columns
        before = [_shut_rows(other.gate, evidence) for other in skips if other.columns[1] == gate]
        is_nested = bool(before) and np.isnan(evidence.values[np.any(before, axis=0), target]).all()
        yield replace(skip, is_nested=bool(is_nested))


def _telling_skips(evidence: Evidence, tally: Tally) -> Iterator[Skip]:
    """For each column, the gate that explains most of its gaps, and any that explains many more."""
    variables = evidence.variables
    for target, gates in _candidates(evidence, tally).items():
        unexplained = np.isnan(evidence.values[:, target])
        n_gaps = unexplained.sum()
        for gate in sorted(gates, key=lambda gate: -_shut_rows(gate, evidence).sum()):
            rows, variable = _shut_rows(gate, evidence), variables[gate.column]
            is_plain_no = len(variable.values) == 2 and _is_no(variable, gate.shut[0])
            # Otherwise a gate may only mark some of the years in which nobody asked.
            least = FEWEST_ROWS if is_plain_no else _LEAST_EXPLAINED * n_gaps
            if (rows & unexplained).sum() >= least:
                unexplained &= ~rows
                text = f"{variables[target].name} does not apply where {gate.text(variable)}"
                yield Skip((gate.column, target), gate, text)


def _candidates(evidence: Evidence, tally: Tally) -> dict[int, list[Gate]]:
    """For each column, the gates at whose shut values it is always blank, and not by chance."""
    variables, blank = evidence.variables, np.isnan(evidence.sample)
    companions = _companions(blank)
    shut: dict[tuple[int, int], list[float]] = defaultdict(list)
    for state, target in np.argwhere(tally.observed == 0).tolist():
        column, value = int(tally.column[state]), tally.value[state]
        if len(variables[column].values) > FEW_VALUES or len(variables[target].values) == 1:
            continue
        if companions[target] >= _SOURCE_COLUMNS and not _is_no(variables[column], value):
            continue
        blanks, chosen = blank[~blank[:, column], target], tally.together[state, state]
        expected = chosen * (1 - blanks.mean())
        chance = log_chance_of_all(chosen, blanks.sum(), len(blanks))
        if expected >= _FEWEST_EXPECTED and convincing(chance, tally.observed.size):
            shut[target, column].append(value)
    gates = defaultdict(list)
    for (target, column), values in sorted(shut.items()):
        if values := np.setdiff1d(values, evidence.complete((column, target))[0]).tolist():
            values = sorted(values + _rare_answers(evidence, column, target, values))
            gates[target].append(Gate.of(evidence, column, values))
    return gates


def _rare_answers(evidence: Evidence, column: int, target: int, shut: list[float]) -> list[float]:
    """Further values that shut a gate, but are too rare to have been found on their own."""
    cells, blank = evidence.values[:, column], np.isnan(evidence.values[:, target])
    is_open = np.isin(cells, cells[~blank])
    usual = (blank[is_open].sum() + 1) / (is_open.sum() + 1)
    values, counts = np.unique(cells[~is_open & ~np.isnan(cells)], return_counts=True)
    is_rare = (counts < FEWEST_ROWS) & (usual**counts <= _RARE_BY_CHANCE)
    return np.setdiff1d(values[is_rare], shut).tolist()


def _shut_rows(gate: Gate, evidence: Evidence) -> np.ndarray:
    return gate.is_shut(evidence.values[:, gate.column])


def _is_no(variable: Variable, value: float) -> bool:
    if variable.is_number and _GROUPS.fullmatch(fold(str(variable.column.name))):
        return False
    # Surveys write 1 for yes and 2 for no, and may have codes such as 7 and 9 beyond them.
    answers = variable.values[(variable.values >= 0) & (variable.values < 7)].tolist()
    if variable.is_number and answers == [1, 2]:
        return value == 2
    return bool(_NO.fullmatch(fold(variable.label(value))))


def find_checkboxes(evidence: Evidence) -> Iterator[Checkbox]:
    """Yield the columns with one value and blanks, except constants of a source that has gaps."""
    variables, blank = evidence.variables, np.isnan(evidence.values)
    varying = [j for j, variable in enumerate(variables) if variable.low < variable.high]
    for column, variable in enumerate(variables):
        gaps, mark = blank[:, column], fold(variable.label(variable.low))
        if column in varying or not gaps.any() or _NO.fullmatch(mark):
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
            if chance > _RARE_BY_CHANCE:
                zeros.append(j)
    if 1 + len(skips) >= _SOURCE_COLUMNS:
        skips = []
    box = variables[column]
    text = f"{box.name} is a checkbox: it is {box.quoted(box.low)} or blank"
    for j in skips + zeros:
        result = "does not apply" if j in skips else "is 0"
        text += f"; where it is blank, {variables[j].name} {result}"
    return Checkbox(column, text, tuple(skips), tuple(zeros))


def _companions(blank: np.ndarray) -> list[int]:
    """For each column, how many have exactly its gaps."""
    patterns = [np.packbits(gaps).tobytes() for gaps in blank.T]
    counts = Counter(patterns)
    return [counts[pattern] for pattern in patterns]
