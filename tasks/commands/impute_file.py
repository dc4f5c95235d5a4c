"""`ssi impute`: one table in, and the same table out with its gaps filled."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ssi.cells.spelling import counted, shown
from ssi.columns import DataWarning
from ssi.evaluation.selection import choose_imputer
from ssi.relations import NotApplicableWarning
from ssi.wild import WildCellWarning, wild_cells
from tasks.common.errors import DataError, Place, UsageError
from tasks.config import Imputation
from tasks.tables import fold, read_file
from tasks.tables.choices import NO_CHOICES, Choices, from_flags
from tasks.tables.parsing.inferred_table import InferredTable, infer_table
from tasks.tables.raw import RawTable
from tasks.tables.writing import check_format, write_table

_SEED = 0
_LISTED_RULES = 12


@dataclass(frozen=True)
class ImputedFile:
    """What was done. `method` is None if there was no gap to fill.

    `not_applicable` counts, by column, the gaps that a rule keeps empty.
    """

    rows: int
    columns: int
    filled_cells: int
    method: str | None
    tau: float | None
    passed_through: dict[str, str]
    warnings: tuple[str, ...]
    output: str
    rules: tuple[str, ...] = ()
    not_applicable: dict[str, int] = field(default_factory=dict)
    draws_output: str | None = None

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
            *(
                f"Left {counted(count, 'gap')} in {shown(name)} empty, "
                "because it does not apply there."
                for name, count in self.not_applicable.items()
            ),
            *self._rule_lines,
            *(f"Wrote {path}" for path in (self.output, self.draws_output) if path),
        ]

    @property
    def _rule_lines(self) -> list[str]:
        if not self.rules:
            return []
        more = len(self.rules) - _LISTED_RULES
        return [
            "These rules hold in all observed rows, and were kept (--no-rules turns them off):",
            *(f"  {rule}" for rule in self.rules[:_LISTED_RULES]),
            *([f"  and {more} more, which --json lists"] if more > 0 else []),
        ]


@dataclass(frozen=True)
class _Filled:
    rows: pd.DataFrame
    method: str | None = None
    tau: float | None = None
    rules: tuple[str, ...] = ()
    not_applicable: dict[str, int] = field(default_factory=dict)
    draws: pd.DataFrame | None = None


def impute_file(
    path: Path,
    out: Path,
    *,
    response: str | None = None,
    key: str | None = None,
    method: str | None = None,
    tau: str | float | None = None,
    choices: Choices = NO_CHOICES,
    rules: bool | None = None,
    draws: int = 0,
) -> ImputedFile:
    """Fill the number and category columns of `path`. The response helps, and is not filled."""
    settings = from_flags(Imputation, rules=rules, draws=draws, method=method, tau=tau)
    check_format(out)
    draws_out = _draws_path(out)
    for target in [out, draws_out] if draws else [out]:
        if target.exists() and path.exists() and target.samefile(path):
            raise UsageError(
                f"{target} is the input. Write to another file, so that its gaps stay known."
            )
    raw, table = _read(path, key, response, choices)
    gaps = _count_gaps(table.rows[table.covariates])
    notes = list(table.notes)
    notes += [
        f"{path}, column {name}: it has no value, so it stays empty."
        for name, holds in table.left_alone.items()
        if holds == "no values"
    ]
    filled = _Filled(table.rows)
    if gaps or draws:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            # The command has its own words for these.
            warnings.simplefilter("ignore", NotApplicableWarning)
            warnings.simplefilter("ignore", WildCellWarning)
            filled = _fill(table, settings, path)
        notes += _wild_notes(raw, table, response)
        notes += dict.fromkeys(
            str(w.message) for w in caught if issubclass(w.category, DataWarning)
        )
    if filled.draws is not None:
        write_table(filled.draws, draws_out)
    write_table(filled.rows, out)
    return ImputedFile(
        rows=len(table.rows),
        columns=len(table.covariates),
        filled_cells=gaps - _count_gaps(filled.rows[table.covariates]),
        method=filled.method if gaps else None,
        tau=filled.tau if gaps else None,
        passed_through=table.left_alone,
        warnings=tuple(notes),
        output=str(out),
        rules=filled.rules,
        not_applicable=filled.not_applicable,
        draws_output=str(draws_out) if draws else None,
    )


def _draws_path(out: Path) -> Path:
    """filled.csv gives filled.draws.csv, and filled.csv.gz gives filled.draws.csv.gz."""
    suffix = "".join(out.suffixes[-2 if out.suffix.lower() == ".gz" else -1 :])
    return out.with_name(f"{out.name.removesuffix(suffix)}.draws{suffix}")


def _count_gaps(table: pd.DataFrame) -> int:
    return int(table.isna().sum().sum())


def _wild_notes(raw: RawTable, table: InferredTable, response: str | None) -> list[str]:
    y = None if table.response is None else table.response.rename(response)
    # Rows with no value at all may have been put back, and they have no line here.
    lines = pd.Series(raw.lines if len(raw.lines) == len(table.rows) else [], dtype=int)
    notes = []
    for cells in wild_cells(table.rows[table.covariates], y):
        place = Place(raw.name, lines.get(cells.rows[0]), str(cells.column), raw.form.unit)
        notes.append(f"{place}: {cells.finding}")
    return notes


def _read(
    path: Path, key: str | None, response: str | None, choices: Choices
) -> tuple[RawTable, InferredTable]:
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
    return raw, table


def _fill(table: InferredTable, settings: Imputation, path: Path) -> _Filled:
    X, y = table.rows[table.covariates], table.response
    keys = [table.rows[name] for name, holds in table.left_alone.items() if holds == "the key"]
    key = keys[0] if keys else None
    try:
        choice = choose_imputer(X, y, random_state=_SEED, **settings.model_dump())
        filled = choice.imputer.fit_transform(X, y, key)
        draws = choice.draw(choice.imputer, table.rows, y, key)
    except ValueError as error:
        # The estimators refuse a table this way, as when it has too many columns or levels.
        raise DataError.of_file(path, "cannot be imputed.", str(error)) from error
    blanks, rows = choice.imputer.not_applicable(X, filled), table.rows.copy(deep=False)
    rows[table.covariates] = filled.mask(blanks)
    return _Filled(
        rows,
        choice.method,
        choice.tau if choice.method == "ssi" else None,
        tuple(choice.imputer.rules_),
        {str(name): int(count) for name, count in blanks.sum().items() if count},
        draws,
    )
