"""What an auditor asks: which checks ran, what was quarantined, and which files were used."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from expectations.check import Check
from tasks.report.excerpt import Excerpt, first
from tasks.warehouse import IngestedSource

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
    deliveries: int
    rows: int
    faults: int
    latest: Excerpt[tuple[str, int, int, str]]  # file, rows, faults and SHA-256; the newest first


def suites(checks: Iterable[Check]) -> list[SuiteResults]:
    by_suite = defaultdict(list)
    for check in checks:
        by_suite[check.suite].append(check)
    return [
        SuiteResults(
            name,
            len(outcomes),
            failed=first([check for check in outcomes if not check.passed], MOST_CHECKS),
            passed=first([check for check in outcomes if check.passed], MOST_CHECKS),
        )
        for name, outcomes in by_suite.items()
    ]


def faults(quarantine: pd.DataFrame, new: Collection[tuple[str, int, str]]) -> Faults | None:
    """Counts, and examples from every column in turn. The `new` faults come first.

    An example has no key, and no value either: that of a broken row holds the key.
    """
    if quarantine.empty:
        return None
    places = quarantine[["source", "file", "line", "column", "reason"]].fillna({"column": ""})
    is_new = pd.MultiIndex.from_frame(places[["file", "line", "column"]]).isin(new)
    places = places.assign(is_new=is_new)
    counts = places.groupby(["source", "column"], sort=False)["is_new"].agg(["size", "sum"])
    counts = counts.sort_values(["sum", "size"], ascending=False, kind="stable").reset_index()
    turn = places.groupby(["source", "column", "is_new"]).cumcount(ascending=False).to_numpy()
    chosen = sorted(np.lexsort([turn, ~is_new])[:MOST_FAULTS], key=lambda row: (~is_new[row], row))
    return Faults(
        by_column=first(list(counts.itertuples(index=False, name=None)), MOST_FAULTS),
        examples=Excerpt(list(places.iloc[chosen].itertuples()), len(places) - len(chosen)),
        new=int(is_new.sum()),
    )


def source_history(source: IngestedSource) -> SourceHistory:
    deliveries = source.typed_deliveries
    lines = [
        (typed.delivery.file, typed.rows, typed.faults, typed.delivery.sha256)
        for typed in reversed(deliveries)
    ]
    return SourceHistory(
        source.name,
        len(deliveries),
        rows=sum(typed.rows for typed in deliveries),
        faults=sum(typed.faults for typed in deliveries),
        latest=first(lines, MOST_DELIVERIES),
    )
