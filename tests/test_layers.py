"""Imports point one way: flows → tasks → expectations, ssi; and downwards inside tasks and ssi."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SERVICES = {"prefect", "mlflow", "great_expectations"}
FOLDERS_OF_TASKS = [
    "commands",
    "study",
    "erasure",
    "report",
    "verdict",
    "live",
    "history",
    "tracking",
    "records",
    "warehouse",
    "modelling",
    "tables",
    "config",
    "common",
]
PARTS_OF_SSI = [
    "study",
    "forgetting",
    "serving",
    "evaluation",
    "pooling",
    "prediction",
    "adaptive",
    "graph",
    "derived",
    "applicability",
    "base",
    "relations",
    "boosting",
    "data",
    "cells",
    "numerics",
    "storage",
]
STEPS = sorted(file.stem for file in (ROOT / "tasks").glob("[!_]*.py"))


def imported_by(place):
    """The full names that a file, or the files of a folder, import."""
    path = ROOT / place
    for file in [path] if path.is_file() else path.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def packages_of(place):
    return {name.partition(".")[0] for name in imported_by(place)}


def parts_of(package, place):
    return {name.split(".")[1] for name in imported_by(place) if name.startswith(f"{package}.")}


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
        ("tasks", {"ssi_pipeline", "flows", "ssi_examples", "benchmarks"}),
        ("tasks/modelling", {"duckdb", *SERVICES}),
    ],
)
def test_layer_imports_nothing_above_it(folder, forbidden):
    imports = packages_of(folder)
    assert "pandas" in imports
    assert not imports & forbidden


def test_every_folder_of_tasks_has_its_place_in_the_order():
    folders = {file.parent.name for file in (ROOT / "tasks").glob("*/__init__.py")}
    assert folders == set(FOLDERS_OF_TASKS)


@pytest.mark.parametrize("folder", FOLDERS_OF_TASKS)
def test_folder_of_tasks_imports_only_those_below_it(folder):
    allowed = FOLDERS_OF_TASKS[FOLDERS_OF_TASKS.index(folder) :]
    assert parts_of("tasks", f"tasks/{folder}") <= set(allowed)


def test_every_part_of_ssi_has_its_place_in_the_order():
    files = [*(ROOT / "ssi").glob("[!_]*.py"), *(ROOT / "ssi").glob("*/__init__.py")]
    parts = {file.relative_to(ROOT).parts[1].removesuffix(".py") for file in files}
    assert parts == set(PARTS_OF_SSI)


@pytest.mark.parametrize("part", PARTS_OF_SSI)
def test_part_of_ssi_imports_only_those_below_it(part):
    place = f"ssi/{part}.py" if (ROOT / f"ssi/{part}.py").exists() else f"ssi/{part}"
    assert parts_of("ssi", place) <= set(PARTS_OF_SSI[PARTS_OF_SSI.index(part) :])


@pytest.mark.parametrize("step", STEPS)
def test_file_in_tasks_is_a_step_and_imports_no_other(step):
    assert "tasks.common.step.step" in imported_by(f"tasks/{step}.py")
    assert parts_of("tasks", f"tasks/{step}.py") <= set(FOLDERS_OF_TASKS)


def test_only_tracking_imports_mlflow():
    others = [*(f"{step}.py" for step in STEPS), *set(FOLDERS_OF_TASKS) - {"tracking"}]
    assert [place for place in others if "mlflow" in packages_of(f"tasks/{place}")] == []


def test_commands_without_a_project_load_no_service():
    modules = ("config", "tables", "warehouse", "commands.impute_file", "commands.init")
    modules += ("commands.preview",)
    assert not loaded_by("\n".join(f"import tasks.{name}" for name in modules)) & SERVICES


@pytest.mark.parametrize(
    ("module", "spared"),
    [
        ("status", {"sklearn", "scipy", "numba"}),
        ("unchanged", {"sklearn"}),
        ("score_file", {"sklearn.linear_model", "sklearn.tree"}),
    ],
)
def test_command_that_fits_nothing_loads_only_what_it_needs(module, spared):
    assert not loaded_by(f"import flows.api, tasks.commands.{module}") & (SERVICES | spared)


def test_load_alone_knows_every_class_that_can_be_saved():
    code = """
import importlib, pkgutil, ssi
ssi.load("tests/ssi/saved/format-2/scorecard_regressor")
known = set(ssi.storage._CLASSES)
for module in pkgutil.walk_packages(ssi.__path__, "ssi."):
    importlib.import_module(module.name)
assert known == set(ssi.storage._CLASSES), set(ssi.storage._CLASSES) - known
"""
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_command_line_loads_no_library_until_a_command_runs():
    loaded = loaded_by("import ssi_pipeline.__main__, flows.cli")
    assert not loaded & {"numpy", "pydantic", *SERVICES}
