"""What an auditor asks: which checks ran, what was set aside, and which files were used."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tasks.modelling.findings import Check
from tasks.report.contents import DeliveryLine
from tasks.report.excerpt import Excerpt, Row, first

MOST_CHECKS = 40
MOST_FAULTS = 30
MOST_DELIVERIES = 10


@dataclass(frozen=True)
class SuiteResults:
    name: str
    size: int
    failed: Excerpt[Check]
    passed: Excerpt[Check]

    @property
    def failures(self) -> int:
        return len(self.failed.shown) + self.failed.omitted


@dataclass(frozen=True)
class Faults:
    by_column: Excerpt[tuple[str, str, int, int]]  # source, column, count, and how many are new
    examples: Excerpt[Any]  # rows of the quarantine
    new: int


@dataclass(frozen=True)
class SourceHistory:
    name: str
    size: int
    rows: int
    faults: int
    latest: Excerpt[DeliveryLine]  # the newest first


def suites(checks: Iterable[Check]) -> list[SuiteResults]:
    return [
        SuiteResults(
            name,
            len(outcomes),
            failed=first([it for it in outcomes if not it.passed], MOST_CHECKS),
            passed=first([it for it in outcomes if it.passed], MOST_CHECKS),
        )
        for name, outcomes in _grouped(checks, by=lambda it: it.suite).items()
    ]


def faults(quarantine: pd.DataFrame) -> Faults | None:
    """Counts, and examples from every column in turn, the new faults first.

    Keys stay out: the page gets forwarded.
    """
    if quarantine.empty:
        return None
    places = quarantine[["source", "column"]].astype("string").fillna("")
    places["is_new"] = is_new = quarantine["is_new"].to_numpy(bool)
    counts = places.groupby(["source", "column"], sort=False)["is_new"].agg(["size", "sum"])
    counts = counts.sort_values(["sum", "size"], ascending=False, kind="stable").reset_index()
    turn = places.groupby(list(places), sort=False).cumcount(ascending=False).to_numpy()
    chosen = sorted(np.lexsort([turn, ~is_new])[:MOST_FAULTS], key=lambda at: (~is_new[at], at))
    examples = quarantine.iloc[chosen][["file", "line", "column", "value", "reason"]]
    examples = examples.convert_dtypes().astype("string").fillna("").assign(is_new=is_new[chosen])
    return Faults(
        by_column=first(list(counts.itertuples(index=False, name=None)), MOST_FAULTS),
        examples=Excerpt(list(examples.itertuples()), len(quarantine) - len(examples)),
        new=int(is_new.sum()),
    )


def sources(deliveries: Iterable[DeliveryLine]) -> list[SourceHistory]:
    return [
        SourceHistory(
            name,
            len(lines),
            rows=sum(line.rows for line in lines),
            faults=sum(line.faults for line in lines),
            latest=first(lines[::-1], MOST_DELIVERIES),
        )
        for name, lines in _grouped(deliveries, by=lambda it: it.source).items()
    ]


def _grouped(rows: Iterable[Row], by: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[by(row)].append(row)
    return groups
