"""A new row is read by the model's rules and its own cells, and all that is set aside is said."""

import io

import numpy as np
import pandas as pd
import pytest

from ssi.cells.new_rows import read_rows, warnings_of
from ssi.cells.rules import ColumnRule, Notation, RowRules


def read(rows, levels=None, others=(), **rules):
    """The covariates, and a last column of warnings."""
    rows = pd.DataFrame(rows)
    reading = read_rows(rows, levels or dict.fromkeys(rows), RowRules(rules, others))
    return reading.covariates.assign(warnings=warnings_of(reading.remarks, len(rows)))


COMMA = ColumnRule(notation=Notation(",", is_grouped=True))


@pytest.mark.parametrize(
    ("cell", "rule", "value", "warning"),
    [
        ("2,000.0", ColumnRule(), 2000, ""),
        ("-", ColumnRule(), None, ""),
        (-7.0, ColumnRule(missing=("-7",), low=0), None, ""),
        (-7, ColumnRule(codes=(-7.0,), low=0, fences=(0, 9)), -7, ""),
        (-1, ColumnRule(low=0), None, "is below the minimum of 0"),
        (2.5, ColumnRule(is_whole=True), None, "is not a whole number"),
        (np.inf, ColumnRule(), None, "is not a number"),
        ([1, 2], ColumnRule(), None, "is not a number"),
        (True, ColumnRule(), 1, ""),
        (99, ColumnRule(fences=(0, 9)), 99, "is far outside"),
        ("1,234", ColumnRule(), 1234, "could be two numbers"),
        ("1,234", ColumnRule(notation=Notation(is_grouped=True)), 1234, ""),
        ("1,234", COMMA, 1.234, ""),
        ("1.234", COMMA, 1234, ""),
        (1.234, COMMA, 1.234, ""),
        ("12.5", COMMA, 12.5, ""),
        ("€5", ColumnRule(notation=Notation(unit="$")), None, "is not in $"),
        ("12%", ColumnRule(is_fraction=True), None, "mixes percentages and fractions"),
        ("12%", ColumnRule(notation=Notation(unit="%")), 12, ""),
        ("1993-11-07", ColumnRule(is_days=True), None, "is not a number of days"),
        (931107, ColumnRule(is_days=True), None, "is not a number of days"),
    ],
)
def test_number_is_read_by_its_rule(cell, rule, value, warning):
    [[found, said]] = read({"x": [cell]}, x=rule).to_numpy()
    assert found == value or (value is None and np.isnan(found))
    assert warning in said if warning else said == ""


def test_each_row_shows_its_own_decimal_mark():
    found = read({"x": ["1,234", "1,234", "3,5"], "y": ["0,5", "0.5", "0.5"]})
    np.testing.assert_array_equal(found[["x", "y"]], [[1.234, 0.5], [1234, 0.5], [np.nan, 0.5]])
    assert found.warnings.tolist() == ["", "", "x: has another decimal mark than its column"]


@pytest.mark.parametrize("rule", [ColumnRule(), ColumnRule(notation=Notation(","))])
def test_row_reads_alike_whether_or_not_its_batch_made_a_parser_keep_the_text(rule):
    texts = ["2.5", "2.0", "3", "3,5", "1,234", "1,234.5", "1.234,5", "true", "-", "", "1e2", "inf"]
    rows = pd.DataFrame(np.random.default_rng(0).choice(texts, (60, 3)), columns=list("xyz"))
    together = read(rows, x=rule, y=rule, z=rule)
    for at in rows.index:
        parsed = pd.read_csv(io.StringIO(rows.loc[[at]].to_csv(index=False))).set_axis([at])
        pd.testing.assert_frame_equal(read(parsed, x=rule, y=rule, z=rule), together.loc[[at]])


def test_level_survives_a_parser_that_takes_it_for_a_number():
    cells = [3, 3.0, "3", "03", 1.1, True, 9, "?", 10**17 + 1, 4]
    levels = {"k": ("03", "1.10", "TRUE", "?", str(10**17 + 1))}
    found = read({"k": cells}, levels, k=ColumnRule(missing=("09",)))
    expected = [*["03"] * 4, "1.10", "TRUE", "", "?", str(10**17 + 1), ""]
    assert found.k.astype(object).fillna("").tolist() == expected
    assert found.warnings.tolist() == [""] * 9 + ["k: is a level that the model has not seen"]


def test_long_whole_number_keeps_its_digits_as_a_level():
    levels = (str(10**17), str(10**17 + 1))
    assert read({"k": [10**17 + 1, 10**17]}, {"k": levels}).k.tolist() == [levels[1], levels[0]]


def test_number_that_could_be_either_of_two_levels_has_a_warning_and_text_has_none():
    found = read({"k": [3.0, 3, "3", "03"]}, {"k": ("03", "3")})
    assert found.k.tolist() == ["3", "3", "3", "03"]
    assert found.warnings.str.contains("could be '03' or '3'").tolist() == [
        True,
        True,
        False,
        False,
    ]


def test_column_is_found_by_its_own_name_before_its_sources():
    rows = {" PAY": [1, None], "Gross": [2, 3], "b": [4, 5]}
    found = read(
        rows,
        dict.fromkeys(["pay", "a", "b"]),
        pay=ColumnRule(alias="gross"),
        a=ColumnRule(alias="b"),
    )
    np.testing.assert_array_equal(found.iloc[:, :3], [[1, np.nan, 4], [3, np.nan, 5]])


def test_absent_and_misspelt_columns_are_named_and_other_columns_are_not():
    rows = {"age": [1], "incmoe": [2], "ages": [3], "income_id": [4], "notes": ["x"]}
    levels = dict.fromkeys(["age", "income", "debt", "debt_code"])
    found = read(rows, levels, ("income_id",), debt_code=ColumnRule(is_derived=True))
    assert found.warnings[0] == (
        "income, debt: no such column was given; "
        "income: the model has no column 'incmoe', which may be a misspelling"
    )


def test_rows_with_none_of_the_columns_are_refused():
    with pytest.raises(ValueError, match="none of the model's columns"):
        read({"y": [1]}, {"x": None})
