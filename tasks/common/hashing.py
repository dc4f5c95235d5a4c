"""Hashes that say whether files, settings or results are the same as before."""

import hashlib
import json
from pathlib import Path


def digest(*parts: object) -> str:
    """The SHA-256 of JSON values; dates count as their text."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
