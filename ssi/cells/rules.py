"""The rules for a new row, as a model keeps them: all that is declared, and all that was learned.

A delivery's rows show how its numbers are written. A single new row cannot, so the model keeps it.
"""

from dataclasses import dataclass, field

from ssi.storage import stored


@stored("notation")
@dataclass(frozen=True)
class Notation:
    """How a column's numbers were written in the files that a model learned from."""

    decimal: str = "."
    unit: str = ""  # a currency or the percent sign
    is_grouped: bool = False  # whether thousands were set apart, as in 1,234


@stored("column-rule")
@dataclass(frozen=True)
class ColumnRule:
    source: str = ""
    alias: str | None = None  # the column's name in its source
    missing: tuple[str, ...] = ()
    is_derived: bool = False  # whether it follows from other columns, so that no row need give it
    # For a number:
    is_whole: bool = False
    is_days: bool = False  # whether it stands for a date, as the days before the decision
    low: float | None = None
    high: float | None = None
    codes: tuple[float, ...] = ()
    notation: Notation = field(default_factory=Notation)
    is_fraction: bool = False  # whether all fitted values lay between -1 and 1
    fences: tuple[float, float] | None = None  # beyond which a value is wild
    # For a category:
    has_declared_levels: bool = False
    # For a `rows_in_*` column: where the fitted records' other cells did not settle its level.
    ambiguous_cases: tuple[str, ...] = ()
    # For a column whose blanks do not apply: the folded texts that are blanks.
    blank_signs: tuple[str, ...] = ()
    is_input: bool = False  # whether only derived columns read it
    is_date: bool = False  # for the decision day, which is the only date that a model reads
    had_bounds: bool = False  # whether some fitted cells were bounds, such as <5
    flags: tuple[str, ...] = ()  # the marks that may follow a number, and are dropped


@stored("row-rules")
@dataclass(frozen=True)
class RowRules:
    columns: dict[str, ColumnRule] = field(default_factory=dict)
    others: tuple[str, ...] = ()  # columns that a row may well have, such as its key

    def of(self, column: str) -> ColumnRule:
        return self.columns.get(column) or ColumnRule()
