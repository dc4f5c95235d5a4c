"""The built wheel, away from the checkout."""

import json
import os
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
def test_demo_runs_from_the_wheel_beside_a_users_tasks_file(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    [wheel] = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    install = ["--python", python, "install", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    # The libraries are borrowed. Their own .pth files, which name the checkout, are not read.
    [packages] = (tmp_path / "env/lib").glob("*/site-packages")
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    (tmp_path / "tasks.py").write_text("raise SystemExit('the wrong tasks.py was imported')")

    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PREFECT_", "PYTHONPATH"))
    }
    command = [tmp_path / "env/bin/ssi", "demo", "--json"]
    result = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))
    assert (result["status"], result["rows"], result["patterns"]) == ("published", 2390, 6)
    assert (result["missing_rate"], result["warnings"]) == (pytest.approx(0.494, abs=5e-4), [])
    assert "Synthetic data" in Path(result["report"]).read_text("utf-8")
    assert (packages / "flows/services/prefect.yaml").exists()
    assert sorted(path.name for path in tmp_path.iterdir() if path != wheel) == [
        "env",
        "ssi-demo-credit",
        "tasks.py",
    ]
