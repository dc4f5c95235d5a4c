import shutil

import pytest

from tasks import ingest
from tasks.tracking import Tracker
from tests.lender import Lender, day


@pytest.fixture
def plain_ingest(monkeypatch):
    """Ingest without Prefect."""
    monkeypatch.setattr(ingest, "ingest", ingest.ingest.__wrapped__)


@pytest.fixture(scope="session")
def ingested_folders():
    return {}


@pytest.fixture
def ingested(plain_ingest, ingested_folders, tmp_path, tmp_path_factory):
    """Gives a copy of a project with these settings and files, which is ingested only once."""

    def ingested(settings, files):
        if (name := (settings, *files.items())) not in ingested_folders:
            bank = Lender(tmp_path_factory.mktemp("ingested")).configure(settings)
            for file, text in files.items():
                bank.write(file, text)
            ingest.ingest_all(bank.project, day(6))
            if ingested_folders:  # MLflow's store is slow to create.
                first = Lender(next(iter(ingested_folders.values())))
                shutil.copy(first.project.mlflow_path, bank.project.mlflow_path)
            Tracker.open(bank.project)
            ingested_folders[name] = bank.folder
        return Lender(shutil.copytree(ingested_folders[name], tmp_path / "bank"))

    return ingested
