"""A user's own `flows` and `tasks` have the names of our packages."""

import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

SSI = Path(sys.executable).with_name("ssi")


@pytest.fixture
def theirs(tmp_path):
    (tmp_path / "flows").mkdir()
    for file in ("flows/__init__.py", "tasks.py"):
        (tmp_path / file).write_text("raise SystemExit('theirs was imported')")
    return tmp_path


def run(command, folder, path=""):
    environment = os.environ | {"PYTHONPATH": str(path)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("command", [[SSI], [sys.executable, "-m", "ssi_pipeline"]])
def test_command_ignores_the_working_directory(theirs, command):
    done = run([*command, "--version"], theirs, path=".")
    assert version("ssi-pipeline") in done.stdout, done.stderr


def test_command_names_a_package_that_hides_ours(theirs, tmp_path_factory):
    done = run([SSI, "--version"], tmp_path_factory.mktemp("elsewhere"), path=theirs)
    assert done.returncode == 2
    assert str(theirs / "flows") in done.stderr
    assert "Traceback" not in done.stderr


def test_import_names_a_package_that_hides_ours(theirs):
    done = run([sys.executable, "-c", "from ssi_pipeline import Project"], theirs)
    assert f"finds {theirs / 'flows'}" in done.stderr.splitlines()[-1]
