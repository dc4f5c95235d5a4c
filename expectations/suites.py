"""What is expected of each source, of the joined records and of the imputed table."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd
from great_expectations.expectations.expectation import Expectation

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
class Rule:
    claim: str
    expectation: Expectation
    fatal: bool = True


@dataclass(frozen=True)
class Suite:
    name: str
    table: pd.DataFrame
    rules: tuple[Rule, ...]


@dataclass(frozen=True)
class RecordBounds:
    max_missing_rate: float
    min_donors: int
    few_donors_are_fatal: bool
    min_labelled: int
    pattern_shares: dict[str, tuple[float, float]]
    usual_pattern_shares: dict[str, tuple[float, float]]  # a share outside these only warns


def source_suite(
    name: str,
    table: pd.DataFrame,
    key: str,
    columns: Mapping[str, ColumnRules],
    key_is_unique: bool = True,
) -> Suite:
    rules = list(_one_row_a_key(key))[: 1 + key_is_unique]
    for column, its in columns.items():
        if its.levels:
            rules.append(_within_levels(column, its.levels, "its declared levels"))
        elif not its.is_category:
            rules.append(_within_range(column, its.min, its.max, _range_words(its.min, its.max)))
    return Suite(name, _shown(table), tuple(rules))


def records_suite(
    keys: pd.Series,
    covariates: pd.DataFrame,
    trainable: pd.Series,
    patterns: pd.Series,
    bounds: RecordBounds,
    unknown: pd.DataFrame | None = None,
) -> Suite:
    """`trainable` is the response, empty in the held-out rows; `patterns` names each row's.

    `unknown` flags the gaps, if some empty cells are none because they do not apply.
    """
    unknown = covariates.isna() if unknown is None else unknown
    missing = _label("<share missing>")
    table = {_label(str(keys.name)): keys, missing: unknown.mean(axis=1)}
    rules = [
        *_one_row_a_key(str(keys.name)),
        Rule(
            f"at most {bounds.max_missing_rate:.0%} of the cells are missing",
            gxe.ExpectColumnMeanToBeBetween(column=missing, max_value=bounds.max_missing_rate),
        ),
        _enough_values(
            table, trainable, bounds.min_labelled, "values outside the held-out rows", True
        ),
    ]
    for name, values in covariates.items():
        if values.hasnans and not unknown[name].any():
            continue  # It applies to few, perhaps, but then nobody needs a donor.
        rules.append(
            _enough_values(table, values, bounds.min_donors, "donors", bounds.few_donors_are_fatal)
        )
    for pattern, (low, high) in (bounds.usual_pattern_shares | bounds.pattern_shares).items():
        column = _label(f"<in pattern {pattern}>")
        table[column] = (patterns == pattern).astype(np.uint8)
        rules.append(
            Rule(
                f"{low:.0%} to {high:.0%} of the records have the pattern {pattern}",
                gxe.ExpectColumnMeanToBeBetween(column=column, min_value=low, max_value=high),
                fatal=pattern in bounds.pattern_shares,
            )
        )
    return Suite("records", pd.DataFrame(table, copy=False), tuple(rules))


def imputed_suite(
    observed: pd.DataFrame,
    imputed: pd.DataFrame,
    not_applicable: pd.DataFrame | None = None,
    unbounded: Collection[object] = (),
) -> Suite:
    """In an `unbounded` column, such as a total, a relation may determine a value of any size."""
    table = dict(_shown(imputed).items())
    rules = [
        Rule("every record is there", gxe.ExpectTableRowCountToEqual(value=len(observed))),
    ]
    for name, values in observed.items():
        column, known = str(name), values.dropna()
        if known.empty:
            continue
        if not_applicable is not None and not_applicable[name].any():
            claim = f"{column} is empty just where it does not apply"
            wrong = imputed[name].isna() != not_applicable[name]
            rules.append(
                _none_flagged(table, f"<wrongly empty or filled in {column}>", wrong, claim)
            )
        else:
            no_gaps = gxe.ExpectColumnValuesToNotBeNull(column=_label(column))
            rules.append(Rule(f"{column} has no gaps", no_gaps))
        if isinstance(values.dtype, pd.CategoricalDtype):
            rules.append(_within_levels(column, list(known.unique()), "its observed levels"))
        elif name not in unbounded:
            low, high = float(known.min()), float(known.max())
            rules.append(_within_range(column, low, high, "in its observed range"))
        changed = _changed(known, imputed[name]).reindex(imputed.index, fill_value=0)
        claim = f"observed cells of {column} are untouched"
        rules.append(_none_flagged(table, f"<changed in {column}>", changed, claim))
    return Suite("imputed", pd.DataFrame(table, copy=False), tuple(rules))


def _none_flagged(table: dict[Any, pd.Series], name: str, flags: pd.Series, claim: str) -> Rule:
    table[_label(name)] = flags.astype(np.uint8)
    return Rule(
        claim, gxe.ExpectColumnSumToBeBetween(column=_label(name), min_value=0, max_value=0)
    )


def _one_row_a_key(key: str) -> Iterator[Rule]:
    yield Rule(f"{key} is never blank", gxe.ExpectColumnValuesToNotBeNull(column=_label(key)))
    yield Rule(f"{key} is unique", gxe.ExpectColumnValuesToBeUnique(column=_label(key)))


def _within_levels(column: str, levels: Sequence[str], words: str) -> Rule:
    return Rule(
        f"{column} keeps to {words}",
        gxe.ExpectColumnValuesToBeInSet(column=_label(column), value_set=list(map(_label, levels))),
    )


def _within_range(column: str, low: float | None, high: float | None, words: str) -> Rule:
    # With one end open, an infinite value would pass.
    expectation = gxe.ExpectColumnValuesToBeBetween(
        column=_label(column),
        min_value=-_LARGEST if low is None else low,
        max_value=_LARGEST if high is None else high,
        description=_label(f"{column} is {words}."),
    )
    return Rule(f"{column} is {words}", expectation)


def _range_words(low: float | None, high: float | None) -> str:
    if low is None:
        return "finite" if high is None else f"at most {high:g}"
    return f"at least {low:g}" if high is None else f"from {low:g} to {high:g}"


def _enough_values(
    table: dict[str, pd.Series], values: pd.Series, least: int, words: str, fatal: bool
) -> Rule:
    counted = _label(f"<{values.name} is observed>")
    table[counted] = values.notna().astype(np.uint8)
    expectation = gxe.ExpectColumnSumToBeBetween(column=counted, min_value=least)
    return Rule(f"{values.name} has at least {least} {words}", expectation, fatal)


def _changed(known: pd.Series, imputed: pd.Series) -> pd.Series:
    after = imputed.reindex(known.index)
    if isinstance(known.dtype, pd.CategoricalDtype):
        after = after.astype("category").cat.set_categories(known.cat.categories)
    return (after != known).fillna(True).astype(np.uint8)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """The same cells, not copied, under names and levels that Data Docs can show."""
    shown = table.rename(columns=_label)
    for name in shown.select_dtypes("category"):
        shown[name] = shown[name].cat.rename_categories(_label)
    return shown


def _label(text: str) -> str:
    return text.translate(_LOOKALIKES)
