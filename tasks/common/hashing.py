"""Hashes that say whether files, settings or results are the same as before."""

import hashlib
import json
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]


def digest(*parts: object) -> str:
    """The SHA-256 of JSON values; dates count as their text."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_digest(*places: str, without: tuple[str, ...] = ()) -> str:
    """A hash of our own source under these folders, so that any change to it is noticed."""
    files = {
        file.relative_to(_ROOT).as_posix(): file
        for place in places
        for file in (_ROOT / place).rglob("*")
        if file.suffix in (".py", ".sql")
    }
    kept = sorted(name for name in files if not name.startswith(without))
    return digest([(name, files[name].read_text("utf-8")) for name in kept])
