"""`ssi impute`: one table in, and the same table out with its gaps filled."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ssi.adaptive.masked_copies import FEWEST_DONORS
from ssi.cells.spelling import counted, shown
from ssi.data.columns import DataWarning
from ssi.data.wild import WildCellWarning
from ssi.evaluation.selection import choose_imputer
from ssi.relations import NotApplicableWarning, conditions_without_donors
from tasks.commands.impute_blanks import EmptyCells
from tasks.commands.one_table import declared_blanks, read_one_table, wild_notes
from tasks.common.errors import DataError, UsageError
from tasks.config import Imputation
from tasks.modelling.completion import ImputerInput, fill_jobs
from tasks.tables import limits
from tasks.tables.choices import NO_CHOICES, Choices, from_flags
from tasks.tables.inference.table import Block, InferredTable
from tasks.tables.writing import check_format, is_same_file, write_blocks, write_table

_SEED = 0
_LISTED_RULES = 12
_DRAWS_SUIT = "The draws suit means and main effects. For any other model, use 'ssi estimate'."


@dataclass(frozen=True)
class ImputedFile:
    """The result of `impute_file`. `method` is None if there was no gap to fill.

    `not_applicable` counts, by column, the gaps that a rule or `--leave` keeps empty.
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
    fitted_rows: int = 0
    unfilled_gaps: dict[str, int] = field(default_factory=dict)  # in columns that pass through

    @property
    def lines(self) -> list[str]:
        how = f" by {self.method}" if self.method else ""
        how += f" (τ = {self.tau:g})" if self.tau is not None else ""
        if self.method and self.fitted_rows < self.rows:
            how += f", fitted on a sample of {self.fitted_rows:,}"
        return [
            f"Filled {counted(self.filled_cells, 'gap')} in {counted(self.rows, 'row')} and "
            f"{counted(self.columns, 'column')}{how}.",
            *(
                f"Left {shown(name)} as it is: {holds}."
                for name, holds in self.passed_through.items()
            ),
            *(
                f"Left {counted(count, 'gap')} in {shown(name)} empty, as not applicable."
                for name, count in self.not_applicable.items()
            ),
            *(
                f"{shown(name)} still has {counted(count, 'gap')}: it is no number or category."
                for name, count in self.unfilled_gaps.items()
            ),
            *self._rule_lines,
            *(f"Wrote {path}" for path in (self.output, self.draws_output) if path),
            *([_DRAWS_SUIT] if self.draws_output else []),
        ]

    @property
    def _rule_lines(self) -> list[str]:
        if not self.rules:
            return []
        more = len(self.rules) - _LISTED_RULES
        return [
            f"These rules hold in all {'observed' if self.fitted_rows == self.rows else 'sampled'} "
            "rows, and were kept wherever a row allows it (--no-rules turns them off):",
            *(f"  {rule}" for rule in self.rules[:_LISTED_RULES]),
            *([f"  and {more} more, which --json lists"] if more > 0 else []),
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
    rules: bool | None = None,
    draws: int = 0,
    fill: Sequence[str] = (),
    leave: Sequence[str] = (),
) -> ImputedFile:
    """Fill the number and category columns of `path`. The response helps, and is not filled.

    The blanks of the columns in `fill` are unknown values, and those in `leave` stay empty.
    """
    settings = from_flags(Imputation, rules=rules, draws=draws, method=method, tau=tau)
    check_format(out)
    draws_out = _draws_path(out)
    for target in [out, draws_out] if draws else [out]:
        if is_same_file(target, path):
            raise UsageError(
                f"{target} is the input. Write to another file, so that its gaps stay known."
            )
    table = read_one_table(path, key, response, choices, limits.AT_ONCE if draws else None)
    check_format(out, table.count)
    blank = declared_blanks(table, fill, leave)
    notes = [*table.notes, *table.bound_notes]
    notes += [
        f"{path}, column {name}: it has no value, so it stays empty."
        for name, holds in table.left_alone.items()
        if holds == "no values"
    ]
    has_gaps = any(_count_gaps(block.rows[table.covariates]) for block in table)
    shape = (table.count, len(table.covariates))
    if not (has_gaps or draws):
        write_blocks((block.rows for block in table), out, table.sample.rows)
        done = ImputedFile(
            *shape, table.bounded_cells, None, None, table.left_alone, tuple(notes), str(out)
        )
        return replace(done, unfilled_gaps=table.unfilled_gaps())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        # The command reports these itself, with their places in the file.
        warnings.simplefilter("ignore", NotApplicableWarning)
        warnings.simplefilter("ignore", WildCellWarning)
        sample = table.whole() if draws else table.sample
        given = _imputer_input(table, sample)
        X, y = given.covariates, given.response
        if settings.method == "auto" and _has_repeats(given.key):
            settings = settings.model_copy(update={"method": "adaptive"})
        try:
            choice = choose_imputer(X, y, random_state=_SEED, **settings.for_choice())
            for imputer in filter(None, (choice.imputer, choice.sampler)):
                imputer.set_params(blank=blank)
            fitted = choice.imputer.fit_transform(X, y, given.key)
            drawn = choice.draw(choice.imputer, sample.rows, y, given.key)
        except ValueError as error:
            # The estimators refuse a table this way, as when it has too many columns or levels.
            raise DataError.of_file(path, "cannot be imputed.", str(error)) from error
        people = given.key if choice.imputer.rules else None
        empty = EmptyCells(choice.imputer, conditions_without_donors(X, declared=blank, key=people))
        filled_cells = _write_filled(table, sample, empty, fitted, out)
        notes += empty.warnings(sample.lines)
        dates = [name for name, holds in table.left_alone.items() if holds == "dates"]
        notes += empty.questions(X, sample.rows[dates], people)
        if drawn is not None:
            drawn = table.with_drawn_bounds(
                empty.masked_draws(X, drawn), np.random.default_rng(_SEED)
            )
            write_table(drawn, draws_out)
            notes += empty.draw_warnings(X, drawn)
    notes += wild_notes(table, response)
    notes += dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, DataWarning))
    return ImputedFile(
        *shape,
        filled_cells=filled_cells + table.bounded_cells,
        method=choice.method if has_gaps else None,
        tau=choice.tau if has_gaps and choice.method == "ssi" else None,
        passed_through=table.left_alone,
        warnings=tuple(notes),
        output=str(out),
        rules=tuple(choice.imputer.rules_),
        not_applicable=dict(+empty.by_column),
        draws_output=str(draws_out) if draws else None,
        fitted_rows=len(fitted),
        unfilled_gaps=table.unfilled_gaps(),
    )


def _has_repeats(key: pd.Series | None) -> bool:
    """Whether people have enough further rows for the adaptive method to learn from."""
    return key is not None and key.dropna().duplicated().sum() >= FEWEST_DONORS


def _imputer_input(table: InferredTable, block: Block) -> ImputerInput:
    return ImputerInput(block.rows[table.covariates], block.response, table.key_in(block))


def _with_filled(block: Block, filled: pd.DataFrame) -> pd.DataFrame:
    columns = {name: filled.get(name, cells) for name, cells in block.rows.items()}
    return pd.DataFrame(columns, copy=False)


def _write_filled(
    table: InferredTable, sample: Block, empty: EmptyCells, fitted: pd.DataFrame, out: Path
) -> int:
    """Write the table, and return the number of cells filled."""
    filled_cells, imputer = 0, empty.imputer

    def blocks() -> Iterator[pd.DataFrame]:
        nonlocal filled_cells
        input_of = partial(_imputer_input, table)
        for block, job in fill_jobs(table.__iter__, input_of, imputer, fitted, rows=table.count):
            filled = empty.masked(job.given.covariates, job.filled(imputer))
            filled_cells += _count_gaps(job.given.covariates) - _count_gaps(filled)
            yield _with_filled(block, filled)

    write_blocks(blocks(), out, _with_filled(sample, fitted))
    return filled_cells


def _draws_path(out: Path) -> Path:
    """filled.csv gives filled.draws.csv, and filled.csv.gz gives filled.draws.csv.gz."""
    suffix = "".join(out.suffixes[-2 if out.suffix.lower() == ".gz" else -1 :])
    return out.with_name(f"{out.name.removesuffix(suffix)}.draws{suffix}")


def _count_gaps(table: pd.DataFrame) -> int:
    return int(table.isna().sum().sum())
