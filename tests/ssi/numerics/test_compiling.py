"""Numba's cache saves time, and nothing that happens to its files stops a fit."""

import runpy
import shutil

import numba
import pytest

from ssi.numerics.compiling import compiled


@pytest.fixture
def compile_anew(tmp_path, monkeypatch):
    """Compiles a function as a new process would. Its cache is in `tmp_path / "__pycache__"`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = tmp_path / "loops.py"
    source.write_text("def double(x):\n    return 2 * x\n")
    return lambda: compiled(runpy.run_path(str(source), run_name="__main__")["double"])


@pytest.mark.parametrize("suffix", ["nbi", "nbc"], ids=["index", "code"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: bytes(len(data))],
    ids=["emptied", "cut short", "zeroed"],
)
def test_damaged_cache_file_is_replaced(compile_anew, tmp_path, suffix, damage):
    compile_anew()(1)
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    repairing, later = compile_anew(), compile_anew()
    assert (repairing(2), later(3)) == (4, 6)
    assert (len(repairing.stats.cache_hits), len(later.stats.cache_hits)) == (0, 1)


def test_function_runs_where_no_cache_folder_can_be_written(compile_anew, tmp_path, monkeypatch):
    # A file in a folder's place stops root too, which permissions would not.
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    double = compile_anew()
    assert (double(2), double.stats.cache_path) == (4, None)


def test_function_runs_when_its_cache_folder_becomes_unusable(compile_anew, tmp_path):
    double = compile_anew()
    shutil.rmtree(tmp_path / "__pycache__")
    (tmp_path / "__pycache__").touch()
    assert double(2) == 4
