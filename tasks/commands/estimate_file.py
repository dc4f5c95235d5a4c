"""`ssi estimate`: a table and a formula in, and pooled estimates and their report out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssi.cells.spelling import shown
from ssi.data.columns import holds_numbers
from ssi.pooling.analysis import Analysis
from ssi.pooling.cells import Known
from ssi.pooling.formula import Formula, FormulaError
from tasks.commands.impute_blanks import flag_answers
from tasks.commands.one_table import declared_blanks, read_one_table, wild_notes
from tasks.common.errors import DataError, UsageError
from tasks.modelling.assessment.tipping import SHIFTS
from tasks.modelling.findings import FormulaFit
from tasks.modelling.formula import summarised
from tasks.report.distributions import MOST_COLUMNS, Distribution, compared
from tasks.report.page import templates
from tasks.tables import limits
from tasks.tables.choices import Choices
from tasks.tables.inference.coded import may_be_codes
from tasks.tables.inference.table import InferredTable
from tasks.tables.writing import check_format, is_same_file, write_table, write_whole

_CHARTED_DRAWS = 5


@dataclass(frozen=True, kw_only=True)
class EstimatedFile(FormulaFit):
    warnings: tuple[str, ...]
    output: str | None
    draws_output: str | None


def estimate_file(
    path: Path,
    formula: str,
    report: Path | None,
    draws: Path | None,
    choices: Choices,
    *,
    fill: Sequence[str],
    leave: Sequence[str],
    rules: bool,
    **options: Any,
) -> EstimatedFile:
    """Fit a formula to a file, and write its report and draws. `options` are `ssi.pooled`'s."""
    _check(path, report, draws, options["m"], options["random_state"])
    table = read_one_table(path, None, None, choices, limits.AT_ONCE)
    rows, sides = table.with_sides()
    known = Known(declared_blanks(table, fill, leave), bounds=sides, rules=rules)
    try:
        parsed = Formula.read(formula, list(rows), table.covariates)
        for name in (*parsed.outcome_columns, *parsed.columns, *options["auxiliary"]):
            if name in table.left_alone and rows[name].notna().any():
                raise FormulaError(
                    f"{shown(name)} holds {table.left_alone[name]}, so it cannot be modelled. "
                    f"If those are classes, give --category {shown(name)}."
                )
        analysis = Analysis(
            formula, rows, **options, known=known, answers=flag_answers, dot=table.covariates
        )
        long = analysis.long_table() if draws else None
    except FormulaError as error:
        raise UsageError(f"{path}: {error}") from None
    except ValueError as error:
        raise DataError.of_file(path, "cannot be analysed.", str(error)) from error
    blocks = {name: [name] for name in analysis.formula.columns}
    fit = summarised(analysis, blocks if report else {}, options["random_state"])
    warnings = (*_on_columns(table, analysis), *analysis.warnings)
    if draws and long is not None:
        write_table(long, draws)
    if report:
        page = (
            templates()
            .get_template("estimate.html")
            .render(
                fit=fit,
                file=path.name,
                warnings=warnings,
                distributions=list(islice(_distributions(analysis), MOST_COLUMNS)),
                shifts=SHIFTS,
                version=version("ssi-pipeline"),
            )
        )
        write_whole(report, lambda file: file.write(page.encode()))
    output, draws_output = (None if one is None else str(one) for one in (report, draws))
    return EstimatedFile(**vars(fit), warnings=warnings, output=output, draws_output=draws_output)


def _check(path: Path, report: Path | None, draws: Path | None, m: int, seed: int) -> None:
    if m < 2 or not 0 <= seed < 2**32:
        raise UsageError("-m must be at least 2, and --seed from 0 to 4294967295.")
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{report}: the report is a page, so end its name in .html.")
    if draws:
        check_format(draws)
    for target in filter(None, (report, draws)):
        if is_same_file(target, path):
            raise UsageError(f"{target} is the input. Write to another file.")


def _on_columns(table: InferredTable, analysis: Analysis) -> Iterator[str]:
    """Yield the warnings on the file, and on the columns that the analysis reads."""
    formula = analysis.formula
    used = {*formula.outcome_columns, *analysis.selection.cells.names, *analysis.sampling.values()}
    others = [f"column {name}: " for name in analysis.table if name not in used]
    for note in (*table.reading_notes, *wild_notes(table, None)):
        if not any(other in note for other in others):
            yield note
    for name in formula.amounts:
        if holds_numbers(cells := analysis.table[name]):
            values = cells.to_numpy(float, na_value=np.nan)
            if cells.nunique() > 2 and may_be_codes(name, values):
                yield (
                    f"{shown(name)} may hold codes, and the formula takes it for an amount. "
                    f"For classes, write C({name}). For an amount, I({name}) ends this warning."
                )


def _distributions(analysis: Analysis) -> Iterator[Distribution]:
    cells, draws = analysis.selection.cells, list(islice(analysis.draws(), _CHARTED_DRAWS))
    for name in draws[0]:
        given = analysis.table[name][analysis.selection.rows]
        gaps = cells.gaps[:, cells.names.index(name)] if name in cells.names else given.isna()
        drawn, observed = pd.concat([draw[name][gaps] for draw in draws]).dropna(), given[~gaps]
        if len(drawn) and observed.count():
            is_amount = holds_numbers(given) and name not in analysis.formula.categories
            named = sorted(map(str, given.dropna().unique()))
            levels = None if is_amount and len(named) > 2 else named
            empty = int(observed.isna().sum())
            yield compared(name, observed.dropna(), drawn, empty, levels, tuple(named))
