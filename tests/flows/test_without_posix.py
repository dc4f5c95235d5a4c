"""As near to Windows as Linux gets: none of the POSIX modules, and no UTF-8 by default."""

import os
import subprocess
import sys

import pytest

from tests.clinic import SSI, day

# The libraries pick these modules by the platform's name, so only our own code is denied them.
SITE_CUSTOMIZE = """
import builtins

POSIX_ONLY = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "syslog", "termios", "tty"}
OURS = {"flows", "tasks", "ssi", "expectations", "ssi_examples"}
usual_import = builtins.__import__

def without_posix(name, globals=None, *others, **named):
    if name in POSIX_ONLY and (globals or {}).get("__name__", "").split(".")[0] in OURS:
        raise ModuleNotFoundError(f"No module named {name!r}")
    return usual_import(name, globals, *others, **named)

builtins.__import__ = without_posix
"""
IMPORT_ALL = """
import importlib, pkgutil
for package in map(importlib.import_module, ("flows", "tasks", "ssi", "expectations")):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
from tasks.common import locks
assert locks.fcntl is None
"""


@pytest.fixture
def run(tmp_path, clinic):
    (tmp_path / "sitecustomize.py").write_text(SITE_CUSTOMIZE)
    settings = {
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *filter(None, sys.path)]),
        "PYTHONIOENCODING": "cp1252",
        "LC_ALL": "C",
        "PYTHONCOERCECLOCALE": "0",
        "PYTHONUTF8": "0",
    }

    def run(*command):
        done = subprocess.run(
            command, cwd=clinic.folder, env=os.environ | settings, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode("cp1252")
        return done.stdout.decode("cp1252")

    return run


@pytest.mark.slow
def test_every_module_imports(run):
    run(sys.executable, "-P", "-c", IMPORT_ALL)


@pytest.mark.slow
def test_day_is_published_on_a_server_of_its_own(run, clinic):
    run(*SSI, "run", "--date", str(day(1)))
    assert len(clinic.table(1)) == 180
    assert "τ" in (clinic.folder / "output" / str(day(1)) / "report.html").read_text("utf-8")
    assert str(day(1)) in run(*SSI, "status")
