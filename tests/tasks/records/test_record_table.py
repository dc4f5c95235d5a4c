"""A record's columns are listed once, as the fields of `Records`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from ssi.cells.rules import Notation
from tasks.modelling.records import Records
from tasks.records.census import Census
from tasks.records.record_table import RecordTable


@dataclass(frozen=True)
class ExtendedRecords(Records):
    extra: pd.Series | None = None


@pytest.fixture
def records():
    response = pd.Series([1.0, 2.0], name="y")
    return ExtendedRecords(
        keys=pd.Series(["a", "b"], name="id"),
        covariates=pd.DataFrame({"x": [1.5, np.nan]}),
        response=response,
        target=response,
        present=pd.DataFrame({"form": [True, False]}),
        held_out=np.array([False, True]),
        origins=pd.DataFrame({"form": pd.Categorical(["monday", None])}),
        extra=pd.Series([0.5, 2.0], name="extra"),
    )


def test_new_field_is_stored_and_hashed_with_no_other_edit(records, tmp_path):
    with RecordTable([records], tmp_path) as table:
        pd.testing.assert_series_equal(table.where("true").extra, records.extra)
        assert table.census.digest != Census([replace(records, extra=records.extra * 2)]).digest


def test_hash_follows_the_decimal_mark_but_not_the_files_name(records):
    renamed = replace(records, origins=pd.DataFrame({"form": pd.Categorical(["friday", None])}))
    with_commas = replace(records, notations={"x": Notation(",")})
    assert Census([renamed]).digest == Census([records]).digest != Census([with_commas]).digest
