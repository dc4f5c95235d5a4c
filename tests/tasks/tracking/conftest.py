import shutil

import pytest

from tasks.tracking import own_store
from tests.tasks.tracking.shop import Shop


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    own_store.create(database := tmp_path_factory.mktemp("store") / "mlflow.db")
    return database


@pytest.fixture
def shop(empty_store, tmp_path, monkeypatch):
    """A project that uses a store outside its folder, as a team's projects do."""
    # At one address for all tests, MLflow keeps its connection and its compiled queries.
    own_store.copy(empty_store, shared := empty_store.with_name("team.db"))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{shared}")
    return Shop(tmp_path / "shop").named("shop")


@pytest.fixture
def shop_with_own_store(empty_store, tmp_path):
    shop = Shop(tmp_path / "shop").named("shop")
    shop.project.state.mkdir()
    shutil.copy(empty_store, shop.project.mlflow_path)
    return shop
