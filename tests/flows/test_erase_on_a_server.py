"""Erasure and retention on a team's MLflow server, which keeps the artifacts in an S3 bucket."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest
from mlflow.store.artifact.http_artifact_repo import HttpArtifactRepository

from flows.services.address import LOOPBACK, answers, free_address
from tasks.commands.explain import explain
from tasks.common.errors import PipelineError
from tasks.erasure.erasure_list import ErasureList
from tasks.erasure.request import ErasureRequest
from tasks.erasure.steps import erase
from tasks.prune import prune
from tests.clinic import day
from tests.flows.services.running import eventually, user_environment
from tests.tasks.tracking.shop import Shop, is_pruned, state_of
from tests.traces import traces

pytestmark = pytest.mark.slow

KEY, SUGAR, UNIT = "0003-Zyx", 98765.4321, "Ward-Qzx"
BUCKET = "artifacts"


@dataclass
class Server:
    url: str
    folder: Path
    s3: Any

    def stored(self):
        """A folder with the server's database and all that its bucket has now."""
        shutil.rmtree(self.folder / BUCKET, ignore_errors=True)
        for entry in self.s3.list_objects_v2(Bucket=BUCKET).get("Contents", []):
            file = self.folder / BUCKET / entry["Key"]
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(self.s3.get_object(Bucket=BUCKET, Key=entry["Key"])["Body"].read())
        return self.folder

    @contextmanager
    def refusing_deletes(self):
        rule = {"Principal": "*", "Resource": f"arn:aws:s3:::{BUCKET}/*"}
        rules = [rule | {"Effect": "Deny", "Action": "s3:DeleteObject"}]
        self.s3.put_bucket_policy(Bucket=BUCKET, Policy=json.dumps({"Statement": rules}))
        try:
            yield
        finally:
            self.s3.delete_bucket_policy(Bucket=BUCKET)


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    import boto3
    from moto.server import ThreadedMotoServer

    folder, bucket = tmp_path_factory.mktemp("server"), free_address()
    aws = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": bucket.url,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": LOOPBACK,
        "no_proxy": LOOPBACK,
    }
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in aws.items():
            patch.setenv(name, value)
        moto = ThreadedMotoServer(LOOPBACK, bucket.port, verbose=False)
        moto.start()
        stack.callback(moto.stop)
        address = free_address()
        command = ["mlflow", "server", "--workers=1", f"--port={address.port}"]
        process = subprocess.Popen(
            [sys.executable, "-m", *command, f"--artifacts-destination=s3://{BUCKET}"],
            cwd=folder,
            env=user_environment(
                MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", MLFLOW_S3_ENDPOINT_URL=bucket.url
            ),
        )
        stack.enter_context(process)
        stack.callback(process.terminate)
        s3 = boto3.client("s3", endpoint_url=bucket.url)
        s3.create_bucket(Bucket=BUCKET)
        eventually(lambda: process.poll() is not None or answers(f"{address.url}/health"))
        yield Server(address.url, folder, s3)


@pytest.fixture
def server(shared_server, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", shared_server.url)
    return shared_server


@pytest.fixture
def clinic(clinic, server, prefect_client, tmp_path):
    """It has a name of its own on the server, a quick fit, and the person to erase."""
    clinic.configure("name", tmp_path.name)
    clinic.configure("imputation", {"method": "ssi", "tau": 1})
    clinic.configure("prediction.model", "linear")
    with clinic.file("lab", 1).open("a") as file:
        file.write(f"{KEY},{SUGAR},0.5\n")
    return clinic


def erased(clinic, *keys):
    return erase(clinic.project, ErasureRequest.of(clinic.project.config, keys))


def test_deleted_run_is_cleaned_though_an_upload_breaks_off(clinic, server, monkeypatch):
    def first_file_only(self, file, path=None):
        send(self, file, path)
        raise KeyboardInterrupt

    send = HttpArtifactRepository.log_artifact
    run_id, tracker = clinic.run(1).mlflow_run_id, clinic.tracker
    before = explain(clinic.project, "0179", day(1))
    tracker.client.delete_run(run_id)
    assert traces([KEY], server.stored())

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(HttpArtifactRepository, "log_artifact", first_file_only)
        erased(clinic, KEY)
    assert not erased(clinic).withdrawn
    assert traces([KEY, SUGAR], server.stored(), clinic.project.state, clinic.project.output) == {}
    tracker.client.restore_run(run_id)
    after = explain(clinic.project, "0179", day(1))
    assert after.imputed[0].donors[0].key == before.imputed[0].donors[0].key

    with monkeypatch.context() as patched:
        patched.delenv("MLFLOW_TRACKING_URI")
        assert "If another MLflow has them" in erased(clinic).warnings[0]

    tracker.client.delete_registered_model_alias(clinic.project.config.name, "champion")
    tracker.client.delete_run(run_id)
    prune.__wrapped__(tracker, day(9), 2)
    assert not list(server.stored().rglob(f"{run_id}/**/*.parquet"))


def test_erasure_cannot_finish_in_a_copy_or_until_the_bucket_deletes(clinic, server, tmp_path):
    with clinic.file("ward", 1).open("a") as file:
        file.write(f"{KEY},2,{UNIT}\n")  # A model that names this level cannot be cleaned.
    run_id, tracker = clinic.run(1).mlflow_run_id, clinic.tracker
    before, found_before = state_of(tracker, run_id), traces([KEY, UNIT], server.stored())

    copy = clinic.copy(tmp_path / "copy")
    copy.configure("name", "copy")
    [warning] = erased(copy, KEY).warnings
    assert state_of(tracker, run_id) == before
    assert traces([KEY, UNIT], server.stored()) == found_before != {}
    assert "were not cleaned" in warning

    with server.refusing_deletes():
        for keys in ([KEY], []):
            with pytest.raises(PipelineError, match=f"{run_id} still has .* Allow deletes"):
                erased(clinic, *keys)
            assert ErasureList.read(clinic.project).is_unfinished
    assert traces([UNIT], server.stored() / BUCKET)
    erased(clinic)
    assert not ErasureList.read(clinic.project).is_unfinished
    assert traces([KEY, SUGAR, UNIT], server.stored() / BUCKET) == {}


def test_retention_warns_and_tags_nothing_until_the_bucket_deletes(server, tmp_path):
    shop = Shop(tmp_path).named("shop")
    old, _ = shop.publish(0), shop.publish(9)
    with server.refusing_deletes():
        for _ in range(2):
            [warning] = shop.prune()
            assert f"{old} still has 2 files" in warning
    assert "ssi.pruned" not in state_of(shop.tracker, old)["tags"]
    assert shop.prune() == []
    assert is_pruned(shop.tracker, old)
