"""What changes the hash of our code, which makes stored days stale."""

import ast
import shutil

import pytest

from tasks.common import hashing
from tasks.history import inputs

ROOT = hashing._ROOT


@pytest.fixture
def code_after(tmp_path, monkeypatch):
    """The hash that a day stores, in a copy of a few files of which one was edited."""
    for folder in ("ssi/graph", "tasks/report", "flows/shared"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.setattr(hashing, "_ROOT", tmp_path)
    monkeypatch.setattr(inputs, "code_digest", hashing.code_digest.__wrapped__)

    def code_after(name, edit):
        file = tmp_path / name
        file.write_bytes(edit(file.read_bytes() if file.exists() else b""))
        return inputs._code()

    return code_after


@pytest.mark.parametrize(
    ("name", "edit", "is_stale"),
    [
        ("ssi/graph/solver.py", lambda text: text + b"\n# It's a comment.\n", False),
        ("ssi/graph/solver.py", lambda text: text.replace(b'"""', b'"""Now ', 1), False),
        ("tasks/report/axis.py", lambda text: text + b"WIDTH = 2\n", False),
        ("ssi/graph/._solver.py", lambda _: b"\x00\x05\x16\x07\xff", False),
        ("ssi/graph/solver.py", lambda text: text + b"_MAX_ITERATIONS = 2\n", True),
        ("ssi/graph/solver.py", lambda text: text + b"SIGN = '#'\n", True),
        ("flows/shared/fitting.py", lambda text: text + b"FOLDS = 2\n", True),
    ],
)
def test_only_a_change_of_method_makes_days_stale(code_after, name, edit, is_stale):
    before = inputs._code()
    assert (code_after(name, edit) != before) is is_stale


def statements(text):
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            del node.body[0]
    return "".join(ast.unparse(tree).replace("\\n", "").split())


def test_hashed_text_is_the_code_that_the_parser_sees():
    files = [*ROOT.glob("tasks/records/*.py"), *ROOT.glob("ssi/cells/*.py")]
    assert len(files) > 10
    for file in files:
        assert statements(hashing._code_in(file)) == statements(file.read_text("utf-8")), file
