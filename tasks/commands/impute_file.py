"""`ssi impute`: one table in, and the same table out with its gaps filled."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ssi.cells.spelling import counted, shown
from ssi.data.columns import DataWarning, holds_numbers, read_numbers
from ssi.data.wild import Fence, WildCellWarning
from ssi.evaluation.selection import choose_imputer
from ssi.relations import NotApplicableWarning
from tasks.common.errors import DataError, UsageError
from tasks.config import Imputation
from tasks.modelling.completion import Gappy, Traits
from tasks.tables import fold, limits, read_chunked
from tasks.tables.choices import NO_CHOICES, Choices, from_flags
from tasks.tables.inference.table import Block, InferredTable
from tasks.tables.limits import Limits
from tasks.tables.writing import check_format, write_blocks, write_table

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
    fitted_rows: int = 0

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
            f"These rules hold in all {'observed' if self.fitted_rows == self.rows else 'sampled'} "
            "rows, and were kept (--no-rules turns them off):",
            *(f"  {rule}" for rule in self.rules[:_LISTED_RULES]),
            *([f"  and {more} more, which --json lists"] if more > 0 else []),
        ]


class _Filling:
    """Fits on a sample, or on all rows for draws. Going through it gives the filled blocks."""

    def __init__(self, table: InferredTable, settings: Imputation) -> None:
        self._table, self.filled, self.blanks = table, 0, Counter[str]()
        sample = table.whole() if settings.draws else table.sample
        self.fitted_rows, own = len(sample.rows), self._gappy(sample)
        X, y, key = own.covariates, own.response, own.key
        self.choice = choose_imputer(X, y, random_state=_SEED, **settings.for_choice())
        self.imputer = self.choice.imputer
        self._covariates = self.imputer.fit_transform(X, y, key)
        self.draws = self.choice.draw(self.imputer, sample.rows, y, key)
        self.like = self._with(sample, self._covariates)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        table, dtypes = self._table, self._covariates.dtypes
        is_whole = self.fitted_rows == table.count
        traits = None if is_whole else Traits.of(self.imputer, lambda: map(self._gappy, table))
        for block in table:
            own = self._gappy(block)
            if traits is None:
                filled = self._covariates.loc[block.rows.index]
            else:
                filled = own.completed(self.imputer, traits.of_rows(own), dtypes)
            blanks = self.imputer.not_applicable(own.covariates, filled)
            filled = filled.mask(blanks)
            self.blanks.update({str(name): int(count) for name, count in blanks.sum().items()})
            self.filled += _count_gaps(own.covariates) - _count_gaps(filled)
            yield self._with(block, filled)

    def _gappy(self, block: Block) -> Gappy:
        table = self._table
        return Gappy(block.rows[table.covariates], block.response, table.key_in(block))

    def _with(self, block: Block, filled: pd.DataFrame) -> pd.DataFrame:
        columns = {name: filled.get(name, cells) for name, cells in block.rows.items()}
        return pd.DataFrame(columns, copy=False)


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
    table = _read(path, key, response, choices, limits.AT_ONCE if draws else None)
    check_format(out, table.count)
    notes = list(table.notes)
    notes += [
        f"{path}, column {name}: it has no value, so it stays empty."
        for name, holds in table.left_alone.items()
        if holds == "no values"
    ]
    has_gaps = any(_count_gaps(block.rows[table.covariates]) for block in table)
    shape = (table.count, len(table.covariates))
    if not (has_gaps or draws):
        write_blocks((block.rows for block in table), out, table.sample.rows)
        return ImputedFile(*shape, 0, None, None, table.left_alone, tuple(notes), str(out))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        # The command has its own words for these.
        warnings.simplefilter("ignore", NotApplicableWarning)
        warnings.simplefilter("ignore", WildCellWarning)
        try:
            filling = _Filling(table, settings)
        except ValueError as error:
            # The estimators refuse a table this way, as when it has too many columns or levels.
            raise DataError.of_file(path, "cannot be imputed.", str(error)) from error
        if filling.draws is not None:
            write_table(filling.draws, draws_out)
        write_blocks(filling, out, filling.like)
    notes += _wild_notes(table, response)
    notes += dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, DataWarning))
    choice = filling.choice
    return ImputedFile(
        *shape,
        filled_cells=filling.filled,
        method=choice.method if has_gaps else None,
        tau=choice.tau if has_gaps and choice.method == "ssi" else None,
        passed_through=table.left_alone,
        warnings=tuple(notes),
        output=str(out),
        rules=tuple(filling.imputer.rules_),
        not_applicable=dict(+filling.blanks),
        draws_output=str(draws_out) if draws else None,
        fitted_rows=filling.fitted_rows,
    )


def _draws_path(out: Path) -> Path:
    """filled.csv gives filled.draws.csv, and filled.csv.gz gives filled.draws.csv.gz."""
    suffix = "".join(out.suffixes[-2 if out.suffix.lower() == ".gz" else -1 :])
    return out.with_name(f"{out.name.removesuffix(suffix)}.draws{suffix}")


def _count_gaps(table: pd.DataFrame) -> int:
    return int(table.isna().sum().sum())


def _wild_notes(table: InferredTable, response: str | None) -> Iterator[str]:
    """The sample shows what is usual, and every row is held against that."""

    def numbers_in(block: Block) -> dict[str, np.ndarray]:
        columns = {name: block.rows[name] for name in table.covariates}
        columns |= {} if block.response is None else {response or "": block.response}
        return {name: read_numbers(name, it) for name, it in columns.items() if holds_numbers(it)}

    fences = {name: Fence.of(values) for name, values in numbers_in(table.sample).items()}
    found: dict[str, list[pd.Series]] = {name: [] for name in fences}
    for block in table:
        for name, values in numbers_in(block).items():
            if (is_wild := fences[name].flags(values)).any():
                found[name].append(pd.Series(values[is_wild], block.lines[is_wild]))
    for name, parts in found.items():
        wild = pd.concat(parts) if parts else pd.Series(dtype=float)
        if cells := fences[name].cells(name, wild.to_numpy(), wild.index):
            yield f"{table.outline.place(wild.index[0], name)}: {cells.finding}"


def _read(
    path: Path, key: str | None, response: str | None, choices: Choices, within: Limits | None
) -> InferredTable:
    if key is not None and response is not None and fold(key) == fold(response):
        raise UsageError(f"{shown(key)} cannot be both the key and the response.")
    expected = [name for name in (key, response) if name is not None]
    chunks = read_chunked(path, choices, name=str(path), expected=expected, within=within)
    if not chunks.count:
        raise DataError.of_file(path, "has a header but no rows.")
    table = InferredTable(chunks, choices, key=key, response=response)
    if not table.covariates:
        found = "; ".join(f"{shown(name)}: {it}" for name, it in [*table.left_alone.items()][:8])
        raise DataError.of_file(path, f"has no column of numbers or categories to fill ({found}).")
    return table
