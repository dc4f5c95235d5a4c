import datetime as dt
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tasks.tables import read_chunked
from tasks.tables.choices import NO_CHOICES
from tasks.tables.inference.table import InferredTable

X = [1.5, 2.5, 4.0, 3.0]


@pytest.fixture
def infer(tmp_path):
    def infer(table, **how):
        pq.write_table(pa.table(table), tmp_path / "f.parquet", **how)
        raw = read_chunked(tmp_path / "f.parquet", NO_CHOICES, name="f")
        return InferredTable(raw, NO_CHOICES, key=None, response=None)

    return infer


def test_named_index_that_counts_is_kept_and_not_modelled(infer):
    table = infer(pd.DataFrame({"x": X}, pd.RangeIndex(10, 18, 2, name="customer")))
    assert table.whole().rows["customer"].tolist() == [10, 12, 14, 16]
    assert table.covariates == ["x"]
    assert list(infer(pd.DataFrame({"x": X})).whole().rows) == ["x"]


def test_far_timestamps_of_spark_do_not_wrap_round(infer):
    days = [dt.datetime(9999, 12, 31), dt.datetime(1, 1, 1), dt.datetime(2026, 1, 2, 3), None]
    rows = infer({"x": X, "until": days}, use_deprecated_int96_timestamps=True).whole().rows
    assert rows["until"].dropna().tolist() == days[:3]


def test_periods_and_durations_pass_through(infer):
    waits = pd.to_timedelta([1, 2, None, 36], unit="h")
    months = pd.PeriodIndex(["2026-01", None, "2026-03", "2026-03"], freq="M")
    table = infer(pd.DataFrame({"x": X, "wait": waits, "month": months}))
    assert table.left_alone == {"wait": "durations", "month": "dates"}
    assert table.whole().rows["wait"].tolist() == waits.tolist()
    assert table.whole().rows["month"].dropna().tolist() == ["2026-01", "2026-03", "2026-03"]


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_delta_encoded_text_is_read(infer, encoding):
    how = {"use_dictionary": False, "column_encoding": {"c": encoding}}
    assert infer({"x": X, "c": list("abab")}, **how).whole().rows["c"].tolist() == list("abab")


UNUSUAL = {
    "lists of text": pa.array([["a"], ["b", "c"], None, []]),
    "records": pa.array([{"a": "b", "c": {"d": "e"}}] * 4),
    "maps": pa.array([[("a", "b")]] * 4, pa.map_(pa.string(), pa.string())),
    "far dates in lists": pa.array([[2**62]] * 4, pa.list_(pa.timestamp("us"))),
    "far timestamps": pa.array([2**63 - 1] * 4, pa.timestamp("us", "UTC")),
    "far days": pa.array([2**31 - 1] * 4, pa.date32()),
    "long durations": pa.array([2**62] * 4, pa.duration("s")),
    "unknown zone": pa.array([0] * 4, pa.timestamp("ms", "Mars/Olympus")),
    "half floats": pa.array(np.ones(4, np.float16)),
    "bytes": pa.array([b"\xff\x00"] * 4),
    "bytes called text": pa.array([b"\xff"] * 4).view(pa.string()),
    "uuids": pa.array([uuid.UUID(int=5).bytes] * 4, pa.uuid()),
    "large counts": pa.array([2**64 - 1] * 4, pa.uint64()),
    "times": pa.array([1] * 4, pa.time64("ns")),
    "nothing": pa.nulls(4),
}


@pytest.mark.parametrize("kind", UNUSUAL)
def test_unusual_column_does_not_refuse_its_file(infer, kind):
    assert infer({"x": X, "a.b": UNUSUAL[kind]}, row_group_size=2).whole().rows["x"].tolist() == X
