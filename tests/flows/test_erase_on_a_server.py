"""Erasure and retention on a team's MLflow server, which keeps the artifacts itself."""

import subprocess
import sys

import pytest
from mlflow.store.artifact.http_artifact_repo import HttpArtifactRepository

from flows.services.address import answers, free_address
from tasks.commands.explain import explain
from tasks.erasure.request import ErasureRequest
from tasks.erasure.steps import erase
from tasks.prune import prune
from tests.clinic import day
from tests.flows.services.running import eventually, user_environment
from tests.traces import traces

KEY, SUGAR = "0003-Zyx", 98765.4321


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Gives the folder that holds all that it stores."""
    address, folder = free_address(), tmp_path / "server"
    folder.mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", "--workers=1", f"--port={address.port}"],
        cwd=folder,
        env=user_environment(MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"),
    ) as process:
        try:
            eventually(lambda: answers(f"{address.url}/health"))
            monkeypatch.setenv("MLFLOW_TRACKING_URI", address.url)
            yield folder
        finally:
            process.terminate()


def test_deleted_run_is_cleaned_though_an_upload_breaks_off(
    clinic, server, prefect_client, monkeypatch
):
    def erased(*keys):
        return erase(clinic.project, ErasureRequest.of(clinic.project.config, keys))

    def first_file_only(self, file, path=None):
        sent(self, file, path)
        raise KeyboardInterrupt

    with clinic.file("lab", 1).open("a") as file:
        file.write(f"{KEY},{SUGAR},0.5\n")
    run_id, tracker, sent = (
        clinic.run(1).mlflow_run_id,
        clinic.tracker,
        HttpArtifactRepository.log_artifact,
    )
    before = explain(clinic.project, "0179", day(1))
    tracker.client.delete_run(run_id)
    assert traces([KEY], server)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(HttpArtifactRepository, "log_artifact", first_file_only)
        erased(KEY)
    assert not erased().withdrawn
    assert traces([KEY, SUGAR], server, clinic.project.state, clinic.project.output) == {}
    tracker.client.restore_run(run_id)
    after = explain(clinic.project, "0179", day(1))
    assert after.imputed[0].donors[0].key == before.imputed[0].donors[0].key

    with monkeypatch.context() as patched:
        patched.delenv("MLFLOW_TRACKING_URI")
        assert "If another MLflow has them" in erased().warnings[0]

    tracker.client.delete_registered_model_alias("clinic", "champion")
    tracker.client.delete_run(run_id)
    prune.__wrapped__(tracker, day(9), 2)
    assert not list(server.rglob("*.parquet"))
