"""Hashes that say whether files, settings or results are the same as before."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# Parsing all of the source would add a second to every command.
_PYTHON_TEXT = re.compile(
    r"""
    (?:\A|(?<=:)\n[ ]+) \"{3} (?:[^\\]|\\.)*? \"{3}      # a docstring
    | (?P<string> (?P<quote>\"{3}|'{3}|["']) (?:[^\\]|\\.)*? (?P=quote) )
    | \# [^\n]*                                         # a comment
    """,
    re.VERBOSE | re.DOTALL,
)


def digest(*parts: object) -> str:
    """The SHA-256 of JSON values; dates count as their text."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_digest(*places: str, without: tuple[str, ...] = ()) -> str:
    """Hash our own code under these folders. Comments, docstrings and blank lines do not count."""
    files = {
        file.relative_to(_ROOT).as_posix(): file
        for place in places
        for file in (_ROOT / place).rglob("[!.]*")  # macOS leaves hidden files such as ._x.py
        if file.suffix in (".py", ".sql")
    }
    names = sorted(name for name in files if not name.startswith(without))
    return digest([(name, _code_in(files[name])) for name in names])


def _code_in(file: Path) -> str:
    text = file.read_text("utf-8")
    if file.suffix == ".py":
        text = _PYTHON_TEXT.sub(lambda match: match["string"] or "", text)
    return "\n".join(filter(None, map(str.rstrip, text.splitlines())))
