from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from ssi import SSIImputer
from ssi.data.columns import LimitError
from ssi.data.schema import Schema, align_response


def test_kind_of_a_column_follows_its_contents():
    X = pd.DataFrame(
        {
            "objects": pd.Series([1, None, Decimal("2.5")], dtype=object),
            "digits": ["2", "10", None],
            "flag": [True, False, True],
            "declared": pd.Categorical(["a", "z", None], categories=["z", "unused", "a"]),
            "coded": [3, 1, 3],
        }
    )
    levels = [column.levels for column in Schema.infer(X, ["coded"]).columns]
    assert levels == [None, ("10", "2"), (False, True), ("z", "a"), (1, 3)]


def test_large_integers_are_not_rounded_through_floats():
    X = pd.DataFrame(
        {"id": pd.array([2**60 + 1, None, 2**60 + 3], dtype="Int64"), "x": [1.0, 2, 3]}
    )
    assert SSIImputer(tau=1).fit_transform(X)["id"][[0, 2]].tolist() == [2**60 + 1, 2**60 + 3]


def test_type_of_new_rows_is_widened_when_the_result_does_not_fit():
    fitted = pd.DataFrame({"x": [0.25, 0.5], "n": [1_000, 1_000], "at": [0.0, 1.0]})
    rows = pd.DataFrame({"x": [1, None], "n": [1, None], "at": [0, 1]}, dtype="Int8")
    filled = SSIImputer(tau=0).fit(fitted).transform(rows)
    assert filled.to_numpy(float).tolist() == [[1, 1, 0], [0.375, 1_000, 1]]


@pytest.mark.parametrize(
    ("X", "advice"),
    [
        (pd.DataFrame(np.zeros((2, 1_001))), "1,001 columns.*Leave out"),
        (pd.DataFrame({"id": [f"k{i}" for i in range(1_001)]}), "'id' has 1,001 levels"),
        (pd.DataFrame({c: [f"k{i}" for i in range(900)] for c in "abcde"}), "4,500 levels in all"),
    ],
)
def test_table_above_a_limit_is_refused_with_advice(X, advice):
    with pytest.raises(LimitError, match=advice):
        Schema.infer(X)


@pytest.mark.parametrize(
    ("X", "categorical", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), None, "two columns named 'a'"),
        (pd.DataFrame({"day": pd.to_datetime(["2026-01-01"])}), None, "'day' has type datetime"),
        (pd.DataFrame({"a": [1]}), ["b"], r"names \['b'\]"),
        (pd.DataFrame({"a": []}), None, "0 rows"),
        (pd.DataFrame({"a": [None, None]}), None, "no observed value"),
    ],
)
def test_unusable_table_is_refused_with_the_cause(X, categorical, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SSIImputer(categorical=categorical).fit(X)


def test_new_rows_may_hold_numbers_as_text_but_not_words():
    schema = Schema.infer(pd.DataFrame({"a": [1.0, 2.0]}))
    assert schema.encode(pd.DataFrame({"a": ["1.5"]})).tolist() == [[1.5]]
    with pytest.raises(ValueError, match="'a', row r2: '12k' is not a number"):
        schema.encode(pd.DataFrame({"a": ["1", "12k"]}, index=["r1", "r2"]))
    with pytest.raises(ValueError, match="none of the fitted columns"):
        schema.encode(pd.DataFrame({"A": [1.0]}))


def test_response_is_matched_by_label_when_it_can_be():
    X = pd.DataFrame({"a": [0, 0]}, index=["p", "q"])
    assert align_response(X, pd.Series([1, 2], index=["q", "p"])).tolist() == [2, 1]
    assert align_response(X, pd.Series([1, 2])).tolist() == [1, 2]
    with pytest.raises(ValueError, match="different row labels"):
        align_response(X, pd.Series([1, 2], index=["q", "r"]))
    with pytest.raises(ValueError, match="2 rows but y has 3"):
        align_response(X, [1, 2, 3])


def test_masked_cells_are_gaps():
    X = np.ma.masked_equal([[1, 2], [-9, 3], [4, -9]], -9)
    np.testing.assert_allclose(SSIImputer(tau=0).fit_transform(X), [[1, 2], [2.5, 3], [4, 2.5]])
    assert align_response(X, X[:, 0]).isna().tolist() == [False, True, False]


def test_list_of_mixed_rows_keeps_its_numbers_and_gaps():
    filled = SSIImputer(tau=0).fit_transform([[1, "u"], [np.nan, "u"], [3, np.nan]])
    assert filled.tolist() == [[1, "u"], [2, "u"], [3, "u"]]


def test_sparse_columns_are_filled():
    X = pd.DataFrame({"a": [1, None, 3], "b": ["u", "u", None]}, dtype=object)
    X = X.astype({"a": pd.SparseDtype(float), "b": pd.SparseDtype(object)})
    assert SSIImputer(tau=0).fit_transform(X).to_dict("list") == {"a": [1, 2, 3], "b": ["u"] * 3}


def test_one_category_needs_no_list():
    assert Schema.infer(np.eye(2), 1).n_levels.tolist() == [0, 2]
