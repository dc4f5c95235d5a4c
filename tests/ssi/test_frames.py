import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ssi import AdaptiveSSIImputer, DataWarning, SSIImputer, pooled_ols
from tests.ssi.relations.households import with_gaps

pytestmark = pytest.mark.filterwarnings("error")

RANDOM = np.random.default_rng(0)
Y = RANDOM.normal(size=80)
PANDAS = with_gaps(
    pd.DataFrame(
        {
            "amount": Y + RANDOM.normal(size=80),
            "small": RANDOM.normal(size=80).astype(np.float32),
            "count": pd.array(RANDOM.integers(50, size=80), "Int16"),
            "flag": pd.array(RANDOM.random(80) < 0.5, "boolean"),
            "word": RANDOM.choice(["b", "a"], 80),
            "kind": RANDOM.choice(["z", "y", "x"], 80),
            "grade": pd.Categorical(RANDOM.choice(["low", "high"], 80), ["low", "high"]),
        }
    )
)
POLARS = pl.from_pandas(PANDAS).cast(
    {"kind": pl.Categorical, "grade": pl.Enum(["low", "high", "unused"])}
)
ARROW = POLARS.to_arrow()

each_library = pytest.mark.parametrize(
    "X", [POLARS, ARROW, ARROW.combine_chunks().to_batches()[0]], ids=["polars", "arrow", "batch"]
)


def cells(table):
    return pa.table(table).to_pydict()


@each_library
def test_table_comes_back_as_it_came_with_the_values_that_pandas_gets(X):
    imputer = SSIImputer(tau=1.0)
    filled = imputer.fit_transform(X, pl.Series(Y))
    assert (type(filled), filled.schema) == (type(X), X.schema)
    assert cells(filled) == cells(SSIImputer(tau=1.0).fit_transform(PANDAS, Y))
    assert imputer.feature_names_in_.tolist() == list(PANDAS)


@each_library
def test_new_rows_are_matched_by_name(X):
    imputer = SSIImputer(tau=1.0).fit(PANDAS)
    assert cells(imputer.transform(X.select(list(PANDAS)[::-1]))) == cells(imputer.transform(X))
    with pytest.warns(DataWarning, match="lacks the columns"):
        assert list(cells(imputer.transform(X.select(["word"]))))[:2] == ["word", "amount"]


def test_other_columns_pass_through_untouched():
    extra = {"day": dt.date(9999, 12, 31), "tags": [1, 2], "big": 2**63 - 1, "nan": float("nan")}
    X = POLARS.with_columns(**{name: pl.lit(value) for name, value in extra.items()})
    assert SSIImputer(tau=1.0).fit(POLARS).transform(X).select(*extra).equals(X.select(*extra))


def test_nan_is_a_gap_and_a_level_outside_an_enum_widens_it():
    imputer = SSIImputer(tau=0.0).fit(PANDAS.assign(grade="mid", amount=2.0))
    filled = imputer.transform(POLARS.with_columns(amount=np.nan).filter(pl.col("grade").is_null()))
    assert (set(filled["amount"]), set(filled["grade"])) == ({2.0}, {"mid"})


def test_draws_coefficients_and_set_output():
    imputer = AdaptiveSSIImputer().fit(POLARS)
    assert imputer.sample(POLARS, m=1)[0].schema == POLARS.schema
    pooled = pooled_ols(POLARS, pl.DataFrame({"y": Y}), m=2, random_state=0)
    pd.testing.assert_frame_equal(pooled, pooled_ols(PANDAS, Y, m=2, random_state=0))
    plain = imputer.transform(POLARS)
    imputer.set_output(transform="polars")
    assert imputer.transform(POLARS.select(list(PANDAS)[::-1])).equals(plain)
    imputer.set_output(transform="pandas")
    assert cells(imputer.transform(POLARS.select(list(PANDAS)[::-1]))) == cells(plain)


def test_dates_and_lazy_tables_are_refused():
    with pytest.raises(TypeError, match="'day' has type"):
        SSIImputer().fit(POLARS.with_columns(day=dt.date(2025, 1, 1)))
    with pytest.raises(TypeError, match="collect"):
        SSIImputer().fit(POLARS.lazy())
