"""Change what a page is made from, and read what it says."""

from collections import Counter
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd

from tasks.modelling.filled import Filled
from tasks.report import render_report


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


def with_standing(contents, **parts):
    return replace(contents, standing=replace(contents.standing, **parts))


def first_screen(contents) -> str:
    return words(render_report(contents).partition("<nav")[0])


def faults(count: int, **cells) -> pd.DataFrame:
    fault = {"source": "card", "file": "card.csv", "column": "limit_max", "value": "12k"}
    fault |= {"reason": "is not a number", "key": "secret-key", "line": np.arange(count) + 2}
    fault["is_new"] = True
    return pd.DataFrame(fault | cells)


def filled_of(config, table):
    names = list(config.covariates)
    imputed = {name: int(table[f"{name}_imputed"].sum()) for name in names}
    return Filled(Counter(imputed), Counter(table[names].isna().sum().to_dict()))
