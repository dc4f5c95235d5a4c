"""Markdown for Prefect's and MLflow's pages, in which a user's text can only be text."""

import re
from collections.abc import Iterable, Sequence


class Markdown(str):
    """Markup of our own, which `text` leaves as it is."""


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table with a wide space between its cells, which MLflow would otherwise let touch."""
    lines = ["&emsp; | ".join(line) for line in (header, *(map(text, row) for row in rows))]
    lines.insert(1, " | ".join(["---"] * len(header)))
    return "\n".join(f"| {line} |" for line in lines)


def text(value: object) -> str:
    """A value as Markdown that shows it and does nothing else."""
    if value is None:
        return ""
    if isinstance(value, Markdown):
        return value
    if isinstance(value, float):
        return f"{value:.4g}"
    plain = " ".join(str(value).split())
    return re.sub(r"[\\`*\[\]<>|#!&~$]|(?<!\w)_|_(?!\w)", lambda it: f"&#{ord(it[0])};", plain)


def bullets(lines: Sequence[str]) -> str:
    return "\n".join(f"- {text(line)}" for line in lines)
