import numpy as np
import pandas as pd
import pytest

from ssi import load, save
from ssi.derived.columns import Derivations, DerivedColumn
from ssi.derived.parser import parse

NAN = np.nan
TABLE = pd.DataFrame(
    {
        "a": [6.0, -7.0, 0.0, NAN],
        "b": pd.array([4, 2, 0, 1], "Int64"),
        "net pay": [10.0, 20.0, 30.0, 40.0],
        "kind": pd.Categorical(["Card", "it's", None, "3"]),
        "opened": pd.array([0, 31, 366, None], "Int64"),  # in days before the decision
        "applied": pd.to_datetime(["2024-03-01", "2024-01-31", "2025-01-01", "2024-02-29"]),
    }
)
KINDS = dict.fromkeys(TABLE, "number") | {"kind": "category", "opened": "date", "applied": "date"}
CASES = {
    "a / b": [1.5, -3.5, NAN, NAN],
    "a // b + a % b": [3, -3, NAN, NAN],
    "-a ** 2 + `net pay`": [-26, -29, 30, NAN],
    "0 <= a < 6": [0, 0, 1, NAN],
    "a > 0 or b == 1": [1, 0, 0, 1],
    "a > 0 and b != 1": [1, 0, 0, 0],
    "not b >= 2": [0, 0, 1, 1],
    "b in (1, 2)": [0, 1, 0, 1],
    "a / b if b > 1 else 0": [1.5, -3.5, 0, 0],
    "None if a < 0 else b": [4, NAN, 0, NAN],
    "min(a, b, 3) + max(a, b)": [9, -5, 0, NAN],
    "log(a) + sqrt(b)": [np.log(6) + 2, NAN, NAN, NAN],
    "abs(a) * exp(0) + round(b / 4) + floor(b / 3)": [8, 7, 0, NAN],
    "kind == 'card'": [1, 0, NAN, 0],
    """kind not in ["it's", 3]""": [1, 0, NAN, 0],
    "applied - opened": [0, 31, 366, NAN],
    "days_since(opened)": [0, 31, 366, NAN],
    "opened < date(2024, 1, 1)": [0, 1, 0, NAN],
    "year(opened) * 100 + month(opened)": [202403, 202312, 202401, NAN],
    "month(applied)": [3, 1, 1, 2],
    "applied - date(2024, b, 30)": [-60, NAN, NAN, 30],
}


def column_of(text, name="x"):
    return DerivedColumn(name, parse(text, KINDS, "applied").expression)


@pytest.mark.parametrize("text", CASES)
def test_expression_gives_its_value_or_a_gap_also_after_saving(text, tmp_path):
    save(column_of(text), tmp_path)
    np.testing.assert_allclose(load(tmp_path).compute(TABLE), CASES[text])


def test_texts_become_a_category_with_every_level_that_could_occur():
    cells = column_of("'low' if a < 0 else 'huge' if a > 99 else 'high'").compute(TABLE)
    assert list(cells.cat.categories) == ["high", "huge", "low"]
    assert cells.tolist() == ["high", "low", "high", NAN]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("__import__('os').getcwd()", "is not allowed"),
        ("a.real", "'a.real' is not allowed"),
        ("np.log(a)", "'np.log.a.' is not allowed"),
        ("[a][0]", "is not allowed"),
        ("(lambda: 1)()", "is not allowed"),
        ("a & b", "'a & b' is not allowed"),
        ("a = 1", "is not an expression"),
        ("log(a, 2)", "log.. takes one value"),
        ("kind + 1", "'kind' is a category"),
        ("opened / 365", "'opened' is a date. Subtract two dates"),
        ("opened > 30", "'opened' is a date"),
        ("`net pay` and b > 1", "'net pay' is a number. A condition is needed"),
        ("'x' if a > 0 else 1", "between a text and a number"),
        ("a is None", "cannot be tested with 'is'"),
        ("+".join("a" * 100), "too deeply nested"),
        ("(" * 900 + "a" + ")" * 900, "is not an expression"),
    ],
)
def test_what_is_not_allowed_is_refused_by_name(text, named):
    with pytest.raises(ValueError, match=named):
        column_of(text)


def test_only_a_gap_that_the_expression_itself_makes_is_undefined():
    derivations = Derivations((column_of("a / b"), column_of("None if b == 0 else a / b", "y")))
    undefined = derivations.undefined(TABLE)
    assert {name: rows.tolist() for name, rows in undefined.items()} == {
        "x": [False, False, True, False]
    }
