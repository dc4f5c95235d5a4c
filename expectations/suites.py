"""What is expected of each source, of the joined records and of the imputed table."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
from great_expectations.expectations.expectation import Expectation

from expectations.extents import Extents

# Data Docs show names and levels unescaped, and read $ as a template's field.
_LOOKALIKES = str.maketrans("<>&\"'$", "\uff1c\uff1e\uff06\uff02\uff07\uff04")
_LARGEST = sys.float_info.max


class ColumnRules(Protocol):
    @property
    def is_category(self) -> bool: ...
    @property
    def min(self) -> float | None: ...
    @property
    def max(self) -> float | None: ...
    @property
    def levels(self) -> Sequence[str] | None: ...


@dataclass(frozen=True)
class NamedExpectation:
    claim: str
    expectation: Expectation
    fatal: bool = True


@dataclass(frozen=True)
class Suite:
    name: str
    table: pd.DataFrame
    rules: tuple[NamedExpectation, ...]


@dataclass(frozen=True)
class RecordBounds:
    max_missing_rate: float
    min_donors: int
    few_donors_are_fatal: bool
    min_labelled: int
    pattern_shares: dict[str, tuple[float, float]]
    usual_pattern_shares: dict[str, tuple[float, float]]  # a share outside these only warns


@dataclass(frozen=True)
class Totals:
    """Counted over all records."""

    missing_rate: float
    response: str
    trainable: int  # its values outside the held-out rows
    donors: dict[str, int]  # for each column that may need them
    pattern_shares: dict[str, float]


def source_suite(
    name: str,
    table: pd.DataFrame,
    key: str,
    columns: Mapping[str, ColumnRules],
    key_is_unique: bool = True,
) -> Suite:
    rules = list(_one_row_a_key(key))[: 1 + key_is_unique]
    for column, declared in columns.items():
        if declared.levels:
            rules.append(_within_levels(column, declared.levels))
        elif not declared.is_category:
            rules.append(
                _within_range(
                    column, declared.min, declared.max, _range_words(declared.min, declared.max)
                )
            )
    return Suite(name, _with_safe_labels(table), tuple(rules))


def keys_suite(keys: pd.Series) -> Suite:
    """The suite for the keys of one block of records."""
    name = str(keys.name)
    return Suite("records", keys.to_frame(_label(name)), tuple(_one_row_a_key(name)))


def records_suite(totals: Totals, bounds: RecordBounds) -> Suite:
    """The suite for the totals of all records, which it holds as a table of one row."""
    missing = _label("<share missing>")
    table = {missing: totals.missing_rate}
    rules = [
        NamedExpectation(
            f"at most {bounds.max_missing_rate:.0%} of the cells are missing",
            gxe.ExpectColumnMeanToBeBetween(column=missing, max_value=bounds.max_missing_rate),
        ),
    ]

    def require(name: str, count: int, least: int, words: str, fatal: bool) -> None:
        table[column := _label(f"<{name} is observed>")] = count
        expectation = gxe.ExpectColumnSumToBeBetween(column=column, min_value=least)
        rules.append(NamedExpectation(f"{name} has at least {least} {words}", expectation, fatal))

    words = "values outside the held-out rows"
    require(totals.response, totals.trainable, bounds.min_labelled, words, True)
    for name, count in totals.donors.items():
        require(name, count, bounds.min_donors, "donors", bounds.few_donors_are_fatal)
    for pattern, (low, high) in (bounds.usual_pattern_shares | bounds.pattern_shares).items():
        table[column := _label(f"<in pattern {pattern}>")] = totals.pattern_shares.get(pattern, 0.0)
        rules.append(
            NamedExpectation(
                f"{low:.0%} to {high:.0%} of the records have the pattern {pattern}",
                gxe.ExpectColumnMeanToBeBetween(column=column, min_value=low, max_value=high),
                fatal=pattern in bounds.pattern_shares,
            )
        )
    return Suite("records", pd.DataFrame([table]), tuple(rules))


def imputed_suite(
    observed: pd.DataFrame,
    imputed: pd.DataFrame,
    extents: Extents,
    not_applicable: pd.DataFrame | None = None,
    unbounded: Collection[object] = (),
) -> Suite:
    """The suite for one block of the imputed table. `extents` are those of all blocks.

    `not_applicable` flags the cells that must stay empty. In an `unbounded` column, such as a
    total, a relation may determine a value of any size.
    """
    table = dict(_with_safe_labels(imputed).items())
    rules = [
        NamedExpectation(
            "every record is there", gxe.ExpectTableRowCountToEqual(value=len(observed))
        ),
    ]
    for name, values in observed.items():
        column = str(name)
        if (extent := extents.get(column)) is None:
            continue
        if not_applicable is not None and name in not_applicable:
            claim = f"{column} is empty just where it does not apply"
            wrong = imputed[name].isna() != not_applicable[name]
            rules.append(
                _none_flagged(table, f"<wrongly empty or filled in {column}>", wrong, claim)
            )
        else:
            no_gaps = gxe.ExpectColumnValuesToNotBeNull(column=_label(column))
            rules.append(NamedExpectation(f"{column} has no gaps", no_gaps))
        if isinstance(extent, frozenset):
            # Flagged here, so that the results list no level: a rare one may be one person's.
            is_new = imputed[name].notna() & ~imputed[name].isin(extent)
            claim = f"{column} keeps to its observed levels"
            rules.append(_none_flagged(table, f"<new level in {column}>", is_new, claim))
        elif name not in unbounded:
            rules.append(_within_range(column, *extent, "in its observed range"))
        changed = _changed(values.dropna(), imputed[name]).reindex(imputed.index, fill_value=0)
        claim = f"observed cells of {column} are untouched"
        rules.append(_none_flagged(table, f"<changed in {column}>", changed, claim))
    return Suite("imputed", pd.DataFrame(table, copy=False), tuple(rules))


def _none_flagged(
    table: dict[Any, pd.Series], name: str, flags: pd.Series, claim: str
) -> NamedExpectation:
    table[_label(name)] = flags.astype(np.uint8)
    return NamedExpectation(
        claim, gxe.ExpectColumnSumToBeBetween(column=_label(name), min_value=0, max_value=0)
    )


def _one_row_a_key(key: str) -> Iterator[NamedExpectation]:
    yield NamedExpectation(
        f"{key} is never blank", gxe.ExpectColumnValuesToNotBeNull(column=_label(key))
    )
    yield NamedExpectation(f"{key} is unique", gxe.ExpectColumnValuesToBeUnique(column=_label(key)))


def _within_levels(column: str, levels: Sequence[str]) -> NamedExpectation:
    return NamedExpectation(
        f"{column} keeps to its declared levels",
        gxe.ExpectColumnValuesToBeInSet(column=_label(column), value_set=list(map(_label, levels))),
    )


def _within_range(
    column: str, low: float | None, high: float | None, words: str
) -> NamedExpectation:
    # With one end open, an infinite value would pass.
    expectation = gxe.ExpectColumnValuesToBeBetween(
        column=_label(column),
        min_value=-_LARGEST if low is None else low,
        max_value=_LARGEST if high is None else high,
        description=_label(f"{column} is {words}."),
    )
    return NamedExpectation(f"{column} is {words}", expectation)


def _range_words(low: float | None, high: float | None) -> str:
    if low is None:
        return "finite" if high is None else f"at most {high:g}"
    return f"at least {low:g}" if high is None else f"from {low:g} to {high:g}"


def _changed(known: pd.Series, imputed: pd.Series) -> pd.Series:
    after = imputed.reindex(known.index)
    if isinstance(known.dtype, pd.CategoricalDtype):
        after = after.astype("category").cat.set_categories(known.cat.categories)
    return (after != known).fillna(True).astype(np.uint8)


def _with_safe_labels(table: pd.DataFrame) -> pd.DataFrame:
    """The same cells, not copied, under names and levels that Data Docs can show."""
    shown = table.rename(columns=_label)
    for name in shown.select_dtypes("category"):
        shown[name] = shown[name].cat.rename_categories(_label)
    return shown


def _label(text: str) -> str:
    return text.translate(_LOOKALIKES)
