"""Markdown for Prefect's and MLflow's pages, in which a user's text can only be text."""

import re
from collections.abc import Iterable, Sequence


class Markdown(str):
    """Markup of our own, which `text` leaves as it is."""


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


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
