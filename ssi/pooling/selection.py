"""Which rows of a table an analysis can use, and why the others are left out."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ssi.applicability.conditions import Applicability, Condition
from ssi.cells.gaps import UNKNOWN
from ssi.cells.spelling import counted, shown
from ssi.data.columns import MAX_LEVELS, FittedColumn, holds_numbers, read_numbers
from ssi.data.schema import MAX_COLUMNS
from ssi.derived.columns import Derivations
from ssi.pooling.cells import Cells, Known
from ssi.pooling.families import FAMILIES, Cox, Family
from ssi.pooling.formula import Formula, FormulaError, Terms
from ssi.pooling.survey import SurveyDesign
from ssi.relations import NoDonors, conditions_without_donors
from ssi.relations.no_donors import listed

Answers = Callable[[Collection], str]  # says how to declare what these columns' blanks mean

_MOST_SEARCHED_LEVELS = MAX_LEVELS // 10


class Selection:
    """The analysed `rows` of a table, with their `cells`, `terms`, outcome and `design`.

    auxiliary : those of the auxiliary columns that have values
    labelled : flags for the analysed rows that have an outcome
    event : the class that counts as the event, if the outcome has two
    left_out : the number of other rows, by reason
    """

    def __init__(
        self,
        formula: Formula,
        table: pd.DataFrame,
        family: str,
        sampling: dict[str, str | None],
        auxiliary: Sequence[str],
        known: Known,
        answers: Answers,
    ) -> None:
        self.rows, self.left_out = np.ones(len(table), bool), dict[str, int]()
        self.warnings: list[str] = []
        self._formula, self._table = formula, known.derivations.added_to(table)
        self._outcome, self.event = _outcome(formula, self._table, family)
        self._kind = FAMILIES[family]

        for name in known.bounds.columns.intersection(formula.outcome_columns):
            if count := int((known.bounds[name] != 0).sum()):
                self.warnings.append(
                    f"The outcome {shown(name)} has {counted(count, 'bound')}, such as <5. Each "
                    "counts as that number, which can bias the estimates."
                )
        design = self._design(sampling)
        labelled = ~np.isnan(self._outcome).any(axis=1)
        if idle := [n for n in auxiliary if self._table[n][self.rows & labelled].isna().all()]:
            self.warnings.append(
                f"The draws do not use {listed(idle)}: such an auxiliary column has no value in "
                "the rows with an outcome."
            )
        self.auxiliary = [name for name in auxiliary if name not in idle]
        derivations = known.derivations.needed_for([*formula.columns, *self.auxiliary])
        names = [*formula.columns, *self.auxiliary, *derivations.reads]
        names = [name for name in dict.fromkeys(names) if name not in derivations.names]
        if not self.auxiliary or family == Cox.name:  # Such rows say nothing of the coefficients.
            self._leave_out(~labelled, "no outcome")
        self._leave_out(np.isinf(self._outcome).any(axis=1), "an infinite outcome", is_warned=True)
        self._require(sampling)
        empty, applicability = self._not_applicable(names, known, answers)
        known = replace(known, applicability=applicability, derivations=derivations)
        for _ in range(2):  # again, without the rows in which a term is undefined
            if not (labelled & self.rows).any():
                reasons = ", ".join(f"{n:,} with {why}" for why, n in self.left_out.items())
                raise FormulaError(f"No row can be analysed ({reasons or 'none has an outcome'}).")
            self.design = design.take(self.rows)
            key = None if sampling["clusters"] is None else pd.factorize(self.design.clusters)[0]
            rows = table.loc[self.rows, names]
            self.cells = Cells(rows, empty.loc[self.rows, names], known, formula.categories, key)
            reference = self.cells.frame(self.cells.reference)
            self.terms = Terms(formula, reference)
            self.reference = self.terms.matrix(reference)
            self.observed = self._observed(derivations)
            if not self._leave_out_undefined():
                break
        self.labelled = labelled[self.rows]
        values = self._outcome[self.rows & labelled, -1]
        if not (values.any() if family == Cox.name else np.ptp(values)):
            lack = "has no event" if family == Cox.name else "never varies"
            raise FormulaError(
                f"The outcome {formula.left} {lack} in the {counted(len(values), 'row')} that can "
                "be analysed."
            )

    def family(self, rows: np.ndarray | slice = slice(None)) -> Family:
        """Return the likelihood of these of the analysed rows. A gap in the outcome is 0."""
        return self._kind(*np.nan_to_num(self._outcome[self.rows][rows]).T)

    def _leave_out(self, flags: np.ndarray, reason: str, is_warned: bool = False) -> int:
        if count := int((flags & self.rows).sum()):
            self.rows, self.left_out[reason] = self.rows & ~flags, count
            self.warnings += [f"Left out {counted(count, 'row')} with {reason}."] * is_warned
        return count

    def _design(self, sampling: dict[str, str | None]) -> SurveyDesign:
        weights, clusters, strata = (
            None if name is None else self._table[name] for name in sampling.values()
        )
        if weights is not None:
            weights = pd.Series(read_numbers(weights.name, weights), name=weights.name)
            if (weights < 0).any():
                raise ValueError(f"The weights {shown(str(weights.name))} have a negative number.")
            self._leave_out((weights == 0).to_numpy(), "the weight 0")
        return SurveyDesign.of(len(self._table), weights, clusters, strata)

    def _require(self, sampling: dict[str, str | None]) -> None:
        for role, name in sampling.items():
            if name is not None and (count := self._table[name][self.rows].isna().sum()):
                raise ValueError(
                    f"The {role} {shown(name)} are blank in {counted(count, 'row')} to analyse. "
                    "Fill those cells, or take the rows out."
                )

    def _not_applicable(
        self, names: list[str], known: Known, answers: Answers
    ) -> tuple[pd.DataFrame, Applicability]:
        """Flag the cells that do not apply, and return the conditions that the formula can show.

        If the formula has the column that says why, its term carries the effect. Other rows in
        which one of the formula's columns does not apply are left out.
        """
        table, columns = self._table, self._formula.columns
        empty, conditions = table.isna() & False, list(known.applicability.conditions)
        for name, meaning in known.blank.items():
            empty[name] = table[name].isna() & (meaning != UNKNOWN)
        guessed, explained = set(), table.isna() & False
        for one in self._conditions_without_donors(names, known):
            finding = one.finding(count=counted(one.count, "analysed row"))
            done = "No similar row has a value, so the draws there rest on the model alone."
            if one.is_skip and known.rules:
                guessed.update(one.names)
                if (found := _conditions(one)) and set(one.applies_if or ()) <= set(columns):
                    if Applicability.of(conditions).extended(found, table) is None:
                        # The condition would discard values, so only these gaps are marked.
                        explained |= one.cells(table)
                    else:
                        conditions += found
                    done = "They seem not to apply, so that column's term carries their effect."
                else:
                    empty |= one.cells(table)
                    is_read = not set(one.names).isdisjoint(columns)
                    done = f"They seem not to apply{', so those rows are left out' * is_read}."
            self.warnings.append(f"{finding} {done} {answers(one.names)}")
        applicability = known.derivations.inherit(Applicability.of(conditions))
        ruled_out, unexplained = applicability.not_applicable(table), empty.copy()
        for rule in applicability.conditions:
            if rule.reason not in columns:
                may_fail = ~rule.holds(table[rule.reason])
                unexplained[rule.column] |= table[rule.column].isna() & may_fail
        for name in columns:
            count = self._leave_out(unexplained[name].to_numpy(), f"{shown(name)} not applicable")
            reasons = {one.reason for one in conditions if one.column == name} - set(columns)
            if count and reasons and name not in guessed:
                self.warnings.append(
                    f"The formula leaves out {counted(count, 'row')} to which {shown(name)} is not "
                    f"known to apply. To keep them, add {listed(sorted(reasons))} to it."
                )
        return empty | explained | ruled_out, applicability.among(columns)

    def _conditions_without_donors(self, names: list[str], known: Known) -> list[NoDonors]:
        table = self._table[self.rows]
        open_ = [name for name in names if name not in known.blank and table[name].isna().any()]
        if not open_:
            return []
        others = [name for name in table if name not in names and _can_explain(table[name])]
        searched = table[[*names, *others][:MAX_COLUMNS]]
        return conditions_without_donors(searched, searched.isna() & searched.columns.isin(open_))

    def _observed(self, derivations: Derivations) -> np.ndarray:
        """Flag the cells of the matrix (n, columns) that rest on no drawn value."""
        cells, flags = self.cells, []
        for names in self.terms.reads:
            read = {*names, *derivations.needed_for(names).reads}
            flags.append(~cells.gaps[:, np.isin(cells.names, list(read))].any(axis=1))
        return np.transpose(flags)

    def _leave_out_undefined(self) -> bool:
        undefined, positions = (
            ~np.isfinite(self.reference) & self.observed,
            np.flatnonzero(self.rows),
        )
        for term, flags in zip(self.terms.names, undefined.T, strict=True):
            rows = np.isin(np.arange(len(self.rows)), positions[flags])
            self._leave_out(rows, f"no finite value of {term}", is_warned=True)
        return bool(undefined.any())


def _can_explain(cells: pd.Series) -> bool:
    """Whether a column that the formula does not name can be searched for the reason of gaps."""
    if holds_numbers(cells):
        return cells.dtype.kind != "c" and not np.isinf(cells.astype(float)).any()
    try:
        return cells.dtype.kind not in "mM" and cells.nunique() <= _MOST_SEARCHED_LEVELS
    except (TypeError, NotImplementedError):  # such as lists
        return False


def _conditions(found: NoDonors) -> list[Condition]:
    """Return a skipped question as conditions, if those can say it."""
    conditions = []
    for reason, others in (
        {} if found.mirror or found.exceptions else found.applies_if or {}
    ).items():
        if isinstance(others, dict):
            ends = others.get("min", -np.inf), others.get("max", np.inf)
            conditions += [Condition(str(name), str(reason), (), *ends) for name in found.columns]
        else:
            conditions += [
                Condition(str(name), str(reason), tuple(others)) for name in found.columns
            ]
    return conditions


def _outcome(formula: Formula, table: pd.DataFrame, family: str) -> tuple[np.ndarray, str | None]:
    """Return the outcome (n, 1), or the times and events (n, 2), and the event's class."""
    *times, cells = (factor.values(table) for factor in formula.outcome)
    subject, n_values, event = f"The outcome {formula.left}", cells.nunique(), None
    if not n_values:
        raise FormulaError(f"{subject} has no value.")
    if family in ("logistic", "cox"):
        if family == Cox.name and n_values == 1 and cells.dropna().iloc[0] in (1, True):
            cells = cells.astype(float)  # Nobody is censored.
        elif n_values != 2:
            raise FormulaError(
                f"{subject} needs two values, and has {n_values:,}. To pick one as the event, "
                "write a condition such as I(status == 2)."
            )
        else:
            column = FittedColumn.infer(formula.left, cells, categorical=True)
            cells, event = pd.Series(column.encode(cells)), (column.levels or ())[-1]
            event = f"{event:g}" if isinstance(event, float) else str(event)
    if not all(holds_numbers(one) or one.dtype.kind == "b" for one in (*times, cells)):
        raise FormulaError(
            f"{subject} must hold numbers."
            + " For two classes, use the logistic family." * (not times)
        )
    values = np.column_stack([one.to_numpy(float, na_value=np.nan) for one in (*times, cells)])
    if family in ("poisson", "cox") and (values < 0).any():
        raise FormulaError(f"{subject} has a negative number, which the {family} family cannot.")
    return values, event
