"""What both imputers promise, on the tables that people really have."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from ssi import AdaptiveSSIImputer, SSIImputer, storage
from ssi.data.columns import DataWarning
from tests.ssi.tables import assert_same, block_table, complete_table, scattered_table

IMPUTERS = [SSIImputer(tau_grid=[0, 0.5, 1], random_state=0), AdaptiveSSIImputer(random_state=0)]
NUMBERS = list("abcdef")

pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.usefixtures("brief_training"),
]


@pytest.fixture(params=IMPUTERS, ids=lambda imputer: type(imputer).__name__, scope="module")
def template(request):
    return request.param


@pytest.fixture
def imputer(template):
    return clone(template)


@pytest.fixture(scope="module")
def fitted(template):
    return clone(template).fit(*block_table(120))


@pytest.fixture(scope="module")
def filled_60_rows(template):
    return clone(template).fit_transform(*block_table(60))


@pytest.fixture
def rows():
    return scattered_table(30, seed=5)[0]


def assert_filled(filled, X):
    """No gap is left, no observed cell has changed, and nothing lies outside what was observed."""
    assert filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.mask(X.isna().to_numpy()), X, check_exact=True)
    for name, cells in X.select_dtypes("number").items():
        assert filled[name].between(cells.min(), cells.max()).all()


@parametrize_with_checks(IMPUTERS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("make", [block_table, scattered_table])
@pytest.mark.parametrize("n", [12, 150])
def test_gaps_are_filled_in_range_and_observed_cells_are_kept(imputer, make, n):
    X, y = make(n, seed=4)
    assert_filled(imputer.fit_transform(X, y), X)
    assert json.dumps(dataclasses.asdict(imputer.diagnostics_), allow_nan=False)


def test_new_row_does_not_depend_on_its_batch(fitted, rows):
    alone = pd.concat([fitted.transform(rows[i : i + 1]) for i in range(len(rows))])
    assert_same(alone, fitted.transform(rows))
    assert fitted.transform(rows[:0]).shape == (0, rows.shape[1])


def test_works_in_a_cross_validated_pipeline_of_arrays(imputer):
    X, y = block_table(150)
    pipeline = make_pipeline(imputer.set_params(use_response=False), LinearRegression())
    assert cross_val_score(pipeline, X[NUMBERS].to_numpy(), y, cv=2).mean() > 0.25


def test_explanation_covers_each_imputed_cell(fitted, rows):
    rows = rows.set_axis([f"r{i}" for i in rows.index])
    filled, explained = fitted.transform(rows), fitted.explain(rows, n_donors=3)
    assert len(explained) == rows.isna().sum().sum()
    for cell in explained.itertuples():
        assert cell.value == pytest.approx(filled.at[cell.row, cell.column], abs=1e-4)
        assert len(cell.donors) == len(cell.weights) <= 3
        if cell.column in NUMBERS:
            assert cell.spread > 0
        else:
            assert sum(cell.probabilities.values()) == pytest.approx(1, abs=1e-5)
            assert max(cell.probabilities, key=cell.probabilities.get) == cell.value


def test_empty_column_is_kept_and_named(imputer):
    X, y = block_table(60)
    X.insert(1, "never seen", np.nan)
    with pytest.warns(DataWarning, match="never seen"):
        filled = imputer.fit_transform(X, y)
    assert filled["never seen"].isna().all()
    assert_filled(filled.drop(columns="never seen"), X.drop(columns="never seen"))
    assert imputer.transform(X.fillna({"never seen": 1.0}))["never seen"].eq(1).all()


def test_column_complete_at_fit_is_imputed_from_the_others(imputer):
    truth, _ = complete_table(200, seed=1)
    filled = imputer.fit(*complete_table(200)).transform(truth.assign(a=np.nan))
    assert np.corrcoef(filled["a"], truth["a"])[0, 1] > 0.5


def test_new_columns_may_be_reordered_and_extra(fitted, rows):
    given = rows.iloc[:, ::-1].assign(note="kept", blank=np.nan)
    filled = fitted.transform(given)
    assert list(filled) == list(given)
    assert_same(filled[rows.columns], fitted.transform(rows), sd=0)
    pd.testing.assert_frame_equal(filled[["note", "blank"]], given[["note", "blank"]])


def test_pandas_output_keeps_names_on_the_right_columns(imputer, fitted, rows):
    imputer.set_output(transform="pandas").fit(*block_table(120))
    assert_same(imputer.transform(rows.iloc[:, ::-1].assign(extra=1)), fitted.transform(rows))


def test_absent_source_is_imputed(fitted, rows):
    with pytest.warns(DataWarning, match="'f', 'flag'"):
        filled = fitted.transform(rows.drop(columns=["f", "flag"]))
    assert_same(filled[rows.columns], fitted.transform(rows.assign(f=np.nan, flag=None)), sd=0)


def test_levels_are_matched_by_value_and_an_unseen_one_is_a_gap(fitted, rows):
    rows["kind"] = rows["kind"].where(rows["kind"] == "top")
    expected = fitted.transform(rows)
    subset = rows["kind"].cat.remove_unused_categories()
    assert_same(fitted.transform(rows.assign(kind=subset)), expected, sd=0)
    with pytest.warns(DataWarning, match="'kind'.*'new'"):
        assert_same(fitted.transform(rows.assign(kind=subset.astype(str).fillna("new"))), expected)


def test_rows_that_share_nothing_with_any_donor_are_filled(imputer):
    X, _ = complete_table(90)
    X.loc[:40, ["a", "b", "c", "kind"]] = np.nan
    X.loc[40:, ["d", "e", "f", "flag"]] = np.nan
    assert X.loc[40].isna().all()
    assert_filled(imputer.fit_transform(X), X)
    assert imputer.transform(X.loc[[40]]).notna().all(axis=None)


@pytest.mark.parametrize("outlier", [1e9, -1e300])
@pytest.mark.filterwarnings("ignore::ssi.data.wild.WildCellWarning")
def test_huge_outlier_leaves_every_value_finite(imputer, fitted, outlier):
    X, y = block_table(120)
    X.loc[X["f"].isna().idxmax(), "c"] = outlier
    assert_filled(fitted.transform(X), X)
    assert_filled(imputer.fit_transform(X, y.mask(y.index == 3, outlier)), X)


def test_infinite_value_is_refused_by_place(imputer, fitted):
    X, y = block_table(30)
    with pytest.raises(ValueError, match=r"'y', row 4.*infinite"):
        imputer.fit(X, y.mask(y.index == 4, np.inf))
    X.loc[7, "c"] = -np.inf
    for call in (imputer.fit, fitted.transform):
        with pytest.raises(ValueError, match=r"'c', row 7.*infinite"):
            call(X)


@pytest.mark.parametrize(
    ("number", "whole", "text", "boolean"),
    [
        ("Float64", "Int64", "string", "boolean"),
        ("double[pyarrow]", "int32[pyarrow]", pd.ArrowDtype(pa.string()), "bool[pyarrow]"),
        ("float32", "UInt8", object, object),
    ],
)
def test_dtypes_survive_and_whole_numbers_stay_whole(imputer, number, whole, text, boolean):
    X, y = block_table(60)
    X = X.assign(f=X["f"].round(), flag=X["flag"].map({"no": False, "yes": True}).astype(object))
    X = X.astype({"a": number, "f": whole, "kind": text, "flag": boolean})
    filled = imputer.fit_transform(X, y.astype(number))
    assert filled.dtypes.equals(X.dtypes)
    assert_filled(filled, X)
    assert set(filled["flag"]) == {False, True}
    as_floats = imputer.transform(X.assign(f=np.nan))["f"]
    assert (as_floats == as_floats.round()).all()


@pytest.mark.parametrize("labels", [np.arange(60)[::-1], [f"k{i}" for i in range(60)], [7] * 60])
def test_index_is_kept_and_the_input_is_not_changed(imputer, filled_60_rows, labels):
    X, y = block_table(60)
    expected = filled_60_rows.set_axis(labels)
    X, y = X.set_axis(labels), y.set_axis(labels)
    before = X.copy()
    filled = imputer.fit_transform(X, y.sort_values() if X.index.is_unique else y)
    pd.testing.assert_frame_equal(filled, expected)
    filled.iloc[:, 2] = 0.0
    pd.testing.assert_frame_equal(X, before)


def test_coded_categories_come_back_as_codes(imputer):
    X, y = block_table(80)
    X["kind"] = X["kind"].map({"low": 10.0, "mid": 20.0, "top": 50.0}).astype(float)
    assert set(imputer.set_params(categorical=["kind"]).fit_transform(X, y)["kind"]) == {10, 20, 50}
    array = imputer.set_params(categorical=[1]).fit_transform(X[["c", "kind"]].to_numpy(), y)
    assert set(array[:, 1]) == {10, 20, 50}


def test_duplicate_and_constant_columns_are_filled(imputer):
    X, y = block_table(80)
    X = X.assign(twin=X["a"], full_twin=X["c"], same=X["d"] * 0 + 0.1, one=X["flag"].map(bool))
    assert_filled(imputer.fit_transform(X, y), X)


def test_any_column_name_is_only_a_name(imputer, fitted, rows, tmp_path):
    odd = ["a b", 'say "x"', "50%", "收入", "select", "y", 3, "row"]
    X, y = block_table(120)
    storage.save(imputer.fit(X.set_axis(odd, axis=1), y), tmp_path)
    filled = storage.load(tmp_path).transform(rows.set_axis(odd, axis=1))
    assert_same(filled, fitted.transform(rows).set_axis(odd, axis=1))


def test_reloading_or_refitting_with_the_same_seed_changes_nothing(imputer, fitted, rows, tmp_path):
    storage.save(fitted, tmp_path)
    for again in (storage.load(tmp_path), imputer.fit(*block_table(120))):
        pd.testing.assert_frame_equal(
            again.transform(rows), fitted.transform(rows), check_exact=True
        )
        pd.testing.assert_frame_equal(again.explain(rows), fitted.explain(rows))
