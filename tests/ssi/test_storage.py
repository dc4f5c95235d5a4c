import datetime
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from ssi import SSIImputer, storage
from tests.ssi.tables import block_table


@pytest.fixture
def folder(tmp_path):
    storage.save(SSIImputer(tau_grid=[0.5, 1]).fit(*block_table(30)), tmp_path)
    return tmp_path


def rewrite(folder, **changes):
    path = folder / "model.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_parameters_and_attributes_come_back(tmp_path):
    imputer = SSIImputer("holdout", (0.5, 1), random_state=np.random.RandomState(3))
    storage.save(imputer.fit(*block_table(30)), tmp_path)
    loaded = storage.load(tmp_path)
    assert (loaded.tau_grid, loaded.schema_) == ((0.5, 1), imputer.schema_)
    assert loaded.diagnostics_ == imputer.diagnostics_
    assert loaded.random_state.rand() == imputer.random_state.rand()
    pd.testing.assert_series_equal(loaded.tau_curve_, imputer.tau_curve_)


@pytest.mark.parametrize(
    "levels",
    [
        pd.interval_range(0, 2).tolist(),
        [pd.Timestamp("2026-01-01"), pd.Timestamp("2026-01-02 03:04")],
        [pd.Timedelta(days=1), pd.Timedelta(days=2)],
        pd.period_range("2026Q1", periods=2, freq="Q").tolist(),
        [datetime.date(2026, 1, 1), datetime.date(2026, 1, 2)],
        [Decimal("0.1"), Decimal("0.2")],
        [0.5, np.inf],
        [False, True],
    ],
    ids=lambda levels: type(levels[0]).__name__,
)
def test_levels_keep_their_type(levels, tmp_path):
    X = pd.DataFrame({"c": pd.Categorical([*levels, None]), "at": [0.0, 1, 1]})
    storage.save(SSIImputer(tau=1).fit(X), tmp_path)
    loaded = storage.load(tmp_path)
    assert list(map(repr, loaded.schema_.columns[0].levels)) == list(map(repr, levels))
    assert loaded.transform(X)["c"].tolist() == [*levels, levels[1]]


def test_files_name_no_module(folder):
    assert "ssi." not in (folder / "model.json").read_text()


def test_newer_format_is_refused(folder):
    rewrite(folder, format=storage.FORMAT_VERSION + 1, model={"new kind": []})
    with pytest.raises(ValueError, match="Upgrade ssi-pipeline"):
        storage.load(folder)


@pytest.mark.parametrize("name", ["model.json", "arrays.npz"])
def test_truncated_file_is_reported(folder, name):
    (folder / name).write_bytes((folder / name).read_bytes()[:200])
    with pytest.raises(ValueError, match="damaged model"):
        storage.load(folder)


def test_pickled_array_is_not_loaded(folder):
    np.savez(folder / "arrays.npz", array0=np.array([{}], dtype=object))
    rewrite(folder, model={"array": "array0"})
    with pytest.raises(ValueError, match="damaged model"):
        storage.load(folder)


def test_failed_save_leaves_the_earlier_model(folder):
    with pytest.raises(TypeError, match="Ridge cannot be saved"):
        storage.save(Ridge(), folder)
    assert isinstance(storage.load(folder), SSIImputer)


def test_categories_named_in_a_set_are_saved(tmp_path):
    storage.save(SSIImputer(tau=1, categorical={"kind"}).fit(*block_table(30)), tmp_path)
    assert storage.load(tmp_path).categorical == ["kind"]
