"""Estimates for a formula on a table with gaps."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_scalar

from ssi.adaptive.imputer import generator
from ssi.cells.gaps import DOES_NOT_APPLY, UNKNOWN
from ssi.cells.spelling import shown
from ssi.data.schema import as_frame
from ssi.numerics.threads import quiet_libraries
from ssi.pooling import checks
from ssi.pooling.cells import Known
from ssi.pooling.chains import Chains
from ssi.pooling.combination import COLUMNS, joint_test, pool
from ssi.pooling.families import Logistic
from ssi.pooling.formula import Formula, FormulaError, require
from ssi.pooling.long_form import stacked
from ssi.pooling.model import Fit, Model
from ssi.pooling.selection import Answers, Selection

_SHIFTED_TABLES = 4


def _answers(names: Collection) -> str:
    unknown, empty = (dict.fromkeys(names, meaning) for meaning in (UNKNOWN, DOES_NOT_APPLY))
    return f"If the values are unknown, give blank={unknown}. If there are none, blank={empty}."


class Analysis:
    """All that `ssi.pooled` computes. It takes the same arguments, and lists its `warnings`.

    `answers` says how to declare blanks, and `dot` has the columns that a `.` stands for.

    estimates : the pooled table
    joint_tests : by term of several columns, the F test that all of them are 0
    complete_cases : the same table from the analysed rows without a gap in the formula's columns
    """

    @quiet_libraries()
    def __init__(
        self,
        formula: str,
        table: Any,
        family: str | None = None,
        weights: str | None = None,
        clusters: str | None = None,
        strata: str | None = None,
        auxiliary: Sequence[str] = (),
        m: int = 20,
        random_state: int | np.random.RandomState | None = None,
        known: Known | None = None,
        answers: Answers = _answers,
        dot: Collection[str] | None = None,
    ) -> None:
        check_scalar(m, "m", Integral, min_val=2)
        known, auxiliary = (
            known or Known(),
            [auxiliary] if isinstance(auxiliary, str) else auxiliary,
        )
        self.table = table = as_frame(as_frame(table).rename(columns=str)).reset_index(drop=True)
        self.sampling = {"weights": weights, "clusters": clusters, "strata": strata}
        columns = [*table, *known.derivations.names]
        named = [(role, name) for role, name in self.sampling.items() if name is not None]
        named += [("auxiliary", name) for name in auxiliary]
        for role, name in (*named, *(("blank", name) for name in known.blank)):
            if not isinstance(name, str):
                raise TypeError(f"{role} takes a column's name as text, not {type(name).__name__}.")
            require(name, columns, role)
        if dot is None:
            dot = [name for name in columns if name not in {name for _, name in named}]
        self.formula = Formula.read(formula, columns, dot)
        self.family = self.formula.family(family)
        if taken := [name for name in auxiliary if name in self.formula.outcome_columns]:
            raise FormulaError(f"{shown(taken[0])} is in the outcome, so it cannot be auxiliary.")
        auxiliary = [name for name in auxiliary if name not in self.formula.columns]
        self.selection = chosen = Selection(
            self.formula, table, self.family, self.sampling, auxiliary, known, answers
        )
        self.auxiliary = chosen.auxiliary
        given = chosen.cells, chosen.terms, chosen.family(), chosen.design, chosen.labelled
        self.chains = chains = Chains(*given, m, generator(random_state))
        chains.run()
        self._is_shown = chains.model.kept | chains.model.collinear
        self._is_estimated = chains.model.kept & ~checks.never_observed(chosen, chains)
        self._fits = [chain.fits[-1] for chain in chains.chains]
        self.estimates = self._pooled(chains.model, self._fits)
        self.joint_tests = dict(self._joint_tests())
        self.warnings = [
            *chosen.warnings,
            *checks.on_terms(chosen, chains),
            *checks.on_errors(chains, self.estimates),
        ]

    @cached_property
    def complete_rows(self) -> np.ndarray:
        return self.selection.observed.all(axis=1) & self.selection.labelled

    @cached_property
    @quiet_libraries()
    def complete_cases(self) -> pd.DataFrame:
        chosen, rows = self.selection, self.complete_rows
        matrix = chosen.reference[rows]
        if len(matrix) <= matrix.shape[1] or not chosen.family(rows).y.any():
            return self.estimates * np.nan
        try:
            model = Model(chosen.terms, matrix, chosen.family(rows), chosen.design.take(rows))
        except FormulaError:
            return self.estimates * np.nan
        return self._pooled(model, [model.fit(matrix)])

    @property
    def traces(self) -> np.ndarray:
        """The estimates (sweeps + 1, m, terms) of each chain, from its start on."""
        return self.chains.traces[:, :, self._is_shown]

    @property
    def matrix(self) -> pd.DataFrame:
        """The terms in the analysed rows, with a gap wherever a column has one."""
        chosen = self.selection
        terms = np.where(chosen.observed, chosen.reference, np.nan)[:, self._is_shown]
        return pd.DataFrame(terms, chosen.cells.table.index, self.estimates.index)

    def draws(self) -> Iterator[pd.DataFrame]:
        """Yield each completed table: the covariates of the analysed rows, and their outcome.

        A drawn outcome is given only if the formula takes a column as it is.
        """
        chosen, name = self.selection, self.formula.outcome_columns[0]
        for chain in self.chains.chains:
            table = chosen.cells.completed(self.chains.values_of(chain))
            if not chosen.labelled.all() and self.formula.left == name:
                cells, drawn = self.table[name][chosen.rows], pd.Series(chain.y, table.index)
                if self.family == Logistic.name:
                    drawn = drawn.map(cells[chosen.labelled].groupby(drawn).first())
                table[name] = cells.fillna(drawn.astype(cells.dtype))
            yield table

    def long_table(self) -> pd.DataFrame:
        """Return the table and its `draws` in mice's long form. Rows left out keep their gaps."""
        copies = []
        for drawn in self.draws():
            others = self.table.loc[~self.selection.rows, drawn.columns]
            copies.append(
                self.table.assign(**pd.concat([drawn, others] if len(others) else [drawn]))
            )
        return stacked([self.table, *copies])

    @quiet_libraries()
    def shifted(self, steps: Mapping[str, float]) -> pd.DataFrame:
        """Return the `estimate` and `std_error` if each column's drawn values move by its step.

        They stay within the range that the column has in that table.
        """
        cells, model = self.selection.cells, self.chains.model
        moves = np.array([steps.get(name, 0.0) for name in cells.names]) * ~cells.is_given
        before, after = self._fits[:_SHIFTED_TABLES], []
        for chain, fit in zip(self.chains.chains, before, strict=False):
            values = self.chains.values_of(chain)
            values = (values + moves).clip(values.min(axis=0), values.max(axis=0))
            matrix = model.terms.matrix(cells.frame(values))
            after.append(model.with_outcome(chain.y).fit(matrix, fit.start))
        old, new = (self._pooled(model, fits) for fits in (before, after))
        estimates = self.estimates["estimate"] + new["estimate"] - old["estimate"]
        errors = self.estimates["std_error"] * new["std_error"] / old["std_error"]
        return pd.concat([estimates, errors], axis=1)

    def _pooled(self, model: Model, fits: list[Fit]) -> pd.DataFrame:
        estimates = np.array([fit.estimates for fit in fits])
        variances = np.array([fit.covariance.diagonal() for fit in fits]).clip(0)
        table = pd.DataFrame(pool(estimates, variances, model.complete_df), columns=COLUMNS)
        is_known = model.kept & self._is_estimated
        if self.family != Logistic.name:
            is_known &= ~np.any([fit.diverging for fit in fits], axis=0)
        table[~is_known] = np.nan
        return table.set_axis(pd.Index(model.terms.names, name="term"))[self._is_shown]

    def _joint_tests(self) -> Iterator[tuple[str, dict[str, float]]]:
        model, known = self.chains.model, self.estimates["estimate"].dropna().index
        for term, span in model.terms.spans.items():
            if len(own := [k for k in span if model.terms.names[k] in known]) > 1:
                estimates = np.array([fit.estimates[own] for fit in self._fits])
                covariances = np.array([fit.covariance[np.ix_(own, own)] for fit in self._fits])
                yield term, joint_test(estimates, covariances, model.complete_df)
