"""The figures of a formula's analysis, for `ssi estimate` and for a day with `regression`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ssi.cells.gaps import UNKNOWN
from ssi.cells.spelling import shown
from ssi.pooling.analysis import Analysis
from ssi.pooling.cells import Known
from ssi.pooling.covariates import Category
from tasks.config import Config
from tasks.config.columns import Interval
from tasks.modelling.assessment.figures import ShiftedTerm
from tasks.modelling.assessment.tipping import SHIFTS, tipping_point
from tasks.modelling.evaluation import finite
from tasks.modelling.findings import (
    Coefficient,
    FormulaFit,
    FormulaTerm,
    JointTest,
    PredictionFindings,
)
from tasks.modelling.records import Records
from tasks.modelling.small_groups import is_large

_TRACED_CHAINS = 5


def summarised(analysis: Analysis, blocks: Mapping[str, Sequence[str]], seed: int) -> FormulaFit:
    """Return the analysis's estimates, tests and tipping points in the form that is stored.

    For the tipping points, the drawn numbers of each of the `blocks` of columns move together.
    """
    chosen, cells = analysis.selection, analysis.selection.cells
    drawn = dict(zip(cells.names, cells.gaps.sum(axis=0).tolist(), strict=True))
    drawn[analysis.formula.left] = int((~chosen.labelled).sum())
    determined = dict(zip(cells.names, cells.is_determined.sum(axis=0).tolist(), strict=True))
    tests = (
        JointTest(
            term, finite(t["statistic"]), int(t["terms"]), finite(t["df"]), finite(t["p_value"])
        )
        for term, t in analysis.joint_tests.items()
    )
    shifts = {name: _shifted(analysis, columns) for name, columns in blocks.items()}
    return FormulaFit(
        formula=analysis.formula.text,
        family=analysis.family,
        event=chosen.event,
        terms=tuple(_terms(analysis)),
        joint_tests=tuple(tests),
        rows=len(chosen.labelled),
        complete_rows=int(analysis.complete_rows.sum()),
        left_out=chosen.left_out,
        drawn={name: count for name, count in drawn.items() if count},
        determined={name: count for name, count in determined.items() if count},
        bounds=int((cells.gaps & cells.is_given).sum()),
        auxiliary=tuple(analysis.auxiliary),
        design={role: name for role, name in analysis.sampling.items() if name is not None},
        clusters=chosen.design.sizes[0],
        strata=chosen.design.sizes[1],
        m=len(analysis.chains.chains),
        sweeps=len(analysis.traces) - 1,
        seed=seed,
        is_penalised=analysis.family == "logistic" and bool(analysis.chains.diverging().any()),
        shifts={name: terms for name, terms in shifts.items() if terms},
    )


def with_formula(
    config: Config, records: Records, findings: PredictionFindings
) -> PredictionFindings:
    """Return `findings` with the terms of `regression`, less those of a few records."""
    try:
        analysis = _analysis(config, records)
    except ValueError as refusal:
        return replace(findings, formula_warnings=(f"regression: no estimates. {refusal}",))
    blocks = {source: list(config.covariates_of(source)) for source in config.sources}
    fit, groups = summarised(analysis, blocks, config.seed), records.sampling.groups
    groups, warnings = groups[analysis.selection.rows], analysis.warnings
    small = {
        str(name)
        for name, cells in analysis.matrix.items()
        if not is_large(groups[cells.fillna(0).to_numpy() != 0]) and "[" in str(name)
    }
    for name in small:
        warnings = [text.replace(shown(name), "'…'").replace(name, "…") for text in warnings]
    fit = replace(
        fit,
        terms=tuple(term for term in fit.terms if term.term not in small),
        shifts={
            source: tuple(term for term in terms if term.term not in small)
            for source, terms in fit.shifts.items()
        },
    )
    return replace(
        findings,
        coefficients=tuple(
            Coefficient(t.term, t.estimate, t.std_error, t.low, t.high) for t in fit.terms
        ),
        small_levels=len(small),
        formula=fit,
        formula_warnings=tuple(f"regression: {text}" for text in warnings),
    )


def _analysis(config: Config, records: Records) -> Analysis:
    settings, response = config.regression, records.response
    assert settings is not None
    if records.positive is not None:  # The later class is the event.
        others = [level for level in response.cat.categories if level != records.positive]
        response = response.cat.set_categories([*others, records.positive])
    groups = None if records.groups is None else records.groups.rename(config.group)
    parts = [response, records.known_covariates, records.monitors, records.inputs]
    table = pd.concat([*parts, records.weights, groups], axis=1).reset_index(drop=True)
    table = table.loc[:, ~table.columns.duplicated()]
    following = tuple(one for one in records.derivations.columns if one.name not in table)
    known = Known(
        # The day itself warns of blanks that nothing declares.
        blank=dict.fromkeys(table, UNKNOWN),
        applicability=records.applicability,
        derivations=replace(records.derivations, columns=following),
        bounds=pd.DataFrame(records.bounds).reset_index(drop=True),
        limits={
            name: Interval(min=column.min, max=column.max).bounds
            for name, column in config.covariates.items()
        },
        rules=config.imputation.rules is not False,
    )
    family = settings.family
    if family is None and settings.formula.split("~")[0].strip(" `") == response.name:
        family = "logistic" if config.response.is_category else None
    design = config.weight, settings.clusters or config.group, settings.strata
    auxiliary = [*settings.auxiliary, *records.auxiliary]
    return Analysis(
        settings.formula,
        table,
        family,
        *design,
        auxiliary,
        settings.m,
        config.seed,
        known,
        dot=config.predictors,
    )


def _terms(analysis: Analysis) -> Iterator[FormulaTerm]:
    matrix, traces = analysis.matrix, analysis.traces[:, :_TRACED_CHAINS].T
    for (name, row), trace in zip(analysis.estimates.iterrows(), traces, strict=True):
        cells, complete = matrix[name].dropna(), analysis.complete_cases.loc[name]
        step = 1.0 if cells.isin([0, 1]).all() else finite(cells.std())
        is_traced = (
            len(trace) > 1 and row["estimate"] == row["estimate"] and np.isfinite(trace).all()
        )
        yield FormulaTerm(
            str(name),
            **{str(column): finite(figure) for column, figure in row.items()},
            complete_cases=Coefficient(str(name), *map(finite, complete.iloc[:4])),
            step=None if name == "Intercept" else step,
            traces=tuple(map(tuple, trace.tolist())) if is_traced else (),
        )


def _shifted(analysis: Analysis, columns: Sequence[str]) -> tuple[ShiftedTerm, ...]:
    """Return the terms after each shift: those that tip first, and then those that move most."""
    cells, estimates = (
        analysis.selection.cells,
        analysis.estimates.drop("Intercept", errors="ignore"),
    )
    steps = {
        name: float(cells.table[name].std())
        for name, covariate, is_given in zip(
            cells.names, cells.covariates, cells.is_given.T, strict=True
        )
        if name in columns and not isinstance(covariate, Category) and not is_given.all()
    }
    if not steps:
        return ()
    moves = ({name: shift * step for name, step in steps.items()} for shift in SHIFTS)
    tables = pd.concat([analysis.shifted(move) for move in moves])
    ranked = []
    for name, row in estimates.iterrows():
        values, errors = tables.loc[name].to_numpy().T
        if np.isfinite(values + errors).all() and row["std_error"] > 0:
            half_widths = errors / row["std_error"] * (row["high"] - row["estimate"])
            tips_at = tipping_point(values, half_widths) if row["low"] * row["high"] > 0 else None
            order = abs(tips_at or np.inf), -np.ptp(values) / row["std_error"]
            ranked.append((order, ShiftedTerm(str(name), tuple(values.tolist()), tips_at)))
    return tuple(term for _, term in sorted(ranked, key=lambda pair: pair[0]))
