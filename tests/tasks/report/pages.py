"""Change what a page is made from, and read what it says."""

from dataclasses import replace
from datetime import date
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pandas as pd

from tasks.history.ledger import Summary
from tasks.report import render_report
from tasks.report.audit import source_history
from tasks.warehouse import IngestedSource


def words(page: str, section: str | None = None) -> str:
    """What a reader sees, on one line."""
    opening, closing = (
        (f'<section id="{section}">', "</section>") if section else ("<body>", "</body>")
    )
    chunks = []
    parser = HTMLParser()
    parser.handle_data = chunks.append
    parser.feed(page.partition(opening)[2].partition(closing)[0])
    return " ".join(" ".join(chunks).split())


def with_findings(contents, **parts):
    return replace(contents, findings=replace(contents.findings, **parts))


def with_assessment(contents, **parts):
    return with_findings(contents, assessment=replace(contents.findings.assessment, **parts))


def first_screen(contents) -> str:
    return words(render_report(contents).partition("<nav")[0])


def faults(count: int, **cells) -> pd.DataFrame:
    fault = {"source": "card", "file": "card.csv", "column": "limit_max", "value": "12k"}
    fault |= {"reason": "is not a number", "key": "secret-key", "line": np.arange(count) + 2}
    return pd.DataFrame(fault | cells)


def with_faults(contents, new, old=None):
    places = new[["file", "line", "column"]].fillna("").itertuples(index=False, name=None)
    return replace(contents, quarantine=pd.concat([new, old]), new_faults=tuple(places))


def history(source, files):
    deliveries = [
        SimpleNamespace(delivery=SimpleNamespace(file=file, sha256="ab" * 32), rows=9, faults=0)
        for file in files
    ]
    return source_history(IngestedSource(source, tuple(deliveries), ()))


def earlier(day=30, error=0.1, **fields):
    errors = {"prediction_error": error, "prediction_error_se": error / 10}
    return Summary(date(2026, 1, day), "published", rows=350, metrics=errors, **fields)
