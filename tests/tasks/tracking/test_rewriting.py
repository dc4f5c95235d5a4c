"""A change to a run's artifacts is checked, and stays pending until it has taken effect."""

import pytest
from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

from tasks.common import changes
from tasks.common.errors import PipelineError
from tasks.tracking import rewriting

WANTED = {"model/data/weights.txt": None, "settings.json": b"cleaned"}


def files_of(shop, run_id):
    files = filter(lambda path: path.is_file(), (shop.project.artifacts / run_id).rglob("*"))
    return {file.name: file.read_bytes() for file in files}


def test_mlflow_repository_changes_the_files_of_a_deleted_run(shop):
    run_id, tracker = shop.publish(0), shop.tracker
    tracker.client.delete_run(run_id)
    rewriting.apply(tracker, tracker.client.get_run(run_id), WANTED)
    assert files_of(shop, run_id) == {"settings.json": b"cleaned"}


@pytest.mark.parametrize("fault", [None, PermissionError()])
@pytest.mark.parametrize(
    ("method", "file"), [("delete_artifacts", "weights.txt"), ("log_artifact", "settings.json")]
)
def test_change_that_is_ignored_or_refused_fails_and_is_resumed(
    shop, method, file, fault, monkeypatch
):
    def do_nothing(*_):
        if fault:
            raise fault

    run_id, tracker = shop.publish(0), shop.tracker
    run = tracker.client.get_run(run_id)
    with monkeypatch.context() as patched, pytest.raises(PipelineError, match=file):
        patched.setattr(LocalArtifactRepository, method, do_nothing)
        rewriting.apply(tracker, run, WANTED)
    rewriting.resume(tracker, run)
    assert files_of(shop, run_id) == {"settings.json": b"cleaned"}
    assert not list(shop.project.state.glob("*erasing-*"))


def test_local_folder_whose_old_files_remain_is_an_error(tmp_path, monkeypatch):
    (folder := tmp_path / "artifacts").mkdir()
    (folder / "table").write_text("old")
    monkeypatch.setattr("shutil.rmtree", lambda *_, **__: None)
    with pytest.raises(PipelineError, match="could not be deleted"):
        changes.apply({"table": b"cleaned"}, folder)
