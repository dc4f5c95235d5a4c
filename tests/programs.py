"""Programs that some tests need, and that pip does not install."""

import os
import shutil
from pathlib import Path

import pytest


def chromium():
    return _required("Chromium", shutil.which("chromium") or shutil.which("chromium-browser"))


def rscript():
    return _required("R", shutil.which("Rscript"))


def postgres_folder():
    debians = next(Path("/usr/lib/postgresql").glob("*/bin/initdb"), None)
    return Path(_required("PostgreSQL", debians or shutil.which("initdb"))).parent


def _required(name, path):
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path
