"""`ssi impute`: one table in, and the same table out with its gaps filled."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ssi.cells.spelling import counted, shown
from ssi.columns import DataWarning
from ssi.evaluation.selection import choose_imputer
from tasks.common.errors import DataError, UsageError
from tasks.config import Imputation
from tasks.tables import fold, read_file
from tasks.tables.choices import NO_CHOICES, Choices, from_flags
from tasks.tables.parsing.inferred_table import InferredTable, infer_table
from tasks.tables.writing import check_format, write_table

_SEED = 0


@dataclass(frozen=True)
class ImputedFile:
    """What was done. `method` is None if there was no gap to fill."""

    rows: int
    columns: int
    filled_cells: int
    method: str | None
    tau: float | None
    passed_through: dict[str, str]
    warnings: tuple[str, ...]
    output: str

    @property
    def lines(self) -> list[str]:
        how = f" by {self.method}" if self.method else ""
        how += f" (τ = {self.tau:g})" if self.tau is not None else ""
        return [
            f"Filled {counted(self.filled_cells, 'gap')} in {counted(self.rows, 'row')} and "
            f"{counted(self.columns, 'column')}{how}.",
            *(
                f"Left {shown(name)} as it is: {holds}."
                for name, holds in self.passed_through.items()
            ),
            f"Wrote {self.output}",
        ]


def impute_file(
    path: Path,
    out: Path,
    *,
    response: str | None = None,
    key: str | None = None,
    method: str | None = None,
    tau: str | float | None = None,
    choices: Choices = NO_CHOICES,
) -> ImputedFile:
    """Fill the number and category columns of `path`. The response helps, and is not filled."""
    settings = from_flags(Imputation, method=method, tau=tau)
    check_format(out)
    if out.exists() and path.exists() and out.samefile(path):
        raise UsageError(f"{out} is the input. Write to another file, so that its gaps stay known.")
    table = _read(path, key, response, choices)
    covariates = table.rows[table.covariates]
    gaps = int(covariates.isna().sum().sum())
    notes = list(table.notes)
    notes += [
        f"{path}, column {name}: it has no value, so it stays empty."
        for name, holds in table.left_alone.items()
        if holds == "no values"
    ]
    rows, used_method, used_tau = table.rows.copy(deep=False), None, None
    if gaps:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            filled, used_method, used_tau = _fill(covariates, table.response, settings, path)
        notes += dict.fromkeys(str(it.message) for it in caught if it.category is DataWarning)
        rows[table.covariates] = filled
    write_table(rows, out)
    return ImputedFile(
        rows=len(rows),
        columns=len(table.covariates),
        filled_cells=gaps - int(rows[table.covariates].isna().sum().sum()),
        method=used_method,
        tau=used_tau,
        passed_through=table.left_alone,
        warnings=tuple(notes),
        output=str(out),
    )


def _read(path: Path, key: str | None, response: str | None, choices: Choices) -> InferredTable:
    if key is not None and response is not None and fold(key) == fold(response):
        raise UsageError(f"{shown(key)} cannot be both the key and the response.")
    expected = [name for name in (key, response) if name is not None]
    raw = read_file(path, choices, name=str(path), expected=expected)
    if not len(raw.lines):
        raise DataError.of_file(path, "has a header but no rows.")
    table = infer_table(raw, choices, key=key, response=response)
    if not table.covariates:
        found = "; ".join(f"{shown(name)}: {it}" for name, it in [*table.left_alone.items()][:8])
        raise DataError.of_file(path, f"has no column of numbers or categories to fill ({found}).")
    return table


def _fill(
    covariates: pd.DataFrame, response: pd.Series | None, settings: Imputation, path: Path
) -> tuple[pd.DataFrame, str, float | None]:
    try:
        choice = choose_imputer(
            covariates, response, method=settings.method, tau=settings.tau, random_state=_SEED
        )
        filled = choice.imputer.fit_transform(covariates, response)
    except ValueError as error:
        # The estimators refuse a table this way, as when it has too many columns or levels.
        raise DataError.of_file(path, "cannot be imputed.", str(error)) from error
    return filled, choice.method, choice.tau if choice.method == "ssi" else None
