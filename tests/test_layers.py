"""Imports point one way: flows → tasks → expectations, ssi."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SERVICES = {"prefect", "mlflow", "great_expectations"}


def imported_by(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def loaded_by(code):
    script = f"{code}\nimport sys; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stdout.split())


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("ssi", {"flows", "tasks", "expectations", "duckdb", *SERVICES}),
        ("expectations", {"flows", "tasks", "prefect", "mlflow", "duckdb"}),
        ("tasks", {"flows", "ssi_examples", "benchmarks"}),
    ],
)
def test_layer_imports_nothing_above_it(folder, forbidden):
    imports = set(imported_by(folder))
    assert "pandas" in imports
    assert not imports & forbidden


def test_shared_rooms_and_impute_load_no_service():
    modules = "tasks.config, tasks.warehouse, tasks.commands.impute_file, tasks.commands.init"
    assert not loaded_by(f"import {modules}") & SERVICES


def test_command_line_loads_no_library_until_a_command_runs():
    assert not loaded_by("import flows.cli") & {"numpy", "pydantic", *SERVICES}
