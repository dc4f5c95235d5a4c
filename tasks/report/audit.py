"""What an auditor asks: which checks ran, what was set aside, and which files were used."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tasks.modelling.findings import Check
from tasks.report.contents import DeliveryLine
from tasks.report.excerpt import Excerpt, Row, first

MOST_CHECKS = 40
MOST_FAULTS = 30
MOST_DELIVERIES = 10


@dataclass(frozen=True)
class Suite:
    name: str
    size: int
    failed: Excerpt[Check]
    passed: Excerpt[Check]

    @property
    def failures(self) -> int:
        return len(self.failed.shown) + self.failed.omitted


@dataclass(frozen=True)
class Faults:
    by_column: Excerpt[tuple[str, str, int]]  # source, column, count
    examples: Excerpt[Any]  # rows of the quarantine


@dataclass(frozen=True)
class FeedHistory:
    name: str
    size: int
    rows: int
    faults: int
    latest: Excerpt[DeliveryLine]  # the newest first


def suites(checks: Iterable[Check]) -> list[Suite]:
    return [
        Suite(
            name,
            len(outcomes),
            failed=first([it for it in outcomes if not it.passed], MOST_CHECKS),
            passed=first([it for it in outcomes if it.passed], MOST_CHECKS),
        )
        for name, outcomes in _grouped(checks, by=lambda it: it.suite).items()
    ]


def faults(quarantine: pd.DataFrame) -> Faults | None:
    """Counts, and examples from every column in turn. Keys stay out: the page gets forwarded."""
    if quarantine.empty:
        return None
    places = quarantine[["source", "column"]].astype("string").fillna("")
    by_place = places.groupby(["source", "column"], sort=False)
    counts = by_place.size().sort_values(ascending=False, kind="stable")
    turn = by_place.cumcount(ascending=False).to_numpy()
    chosen = sorted(turn.argsort(kind="stable")[:MOST_FAULTS])
    examples = quarantine.iloc[chosen][["file", "line", "column", "value", "reason"]]
    examples = examples.convert_dtypes().astype("string").fillna("")
    return Faults(
        by_column=first([(*place, count) for place, count in counts.items()], MOST_FAULTS),
        examples=Excerpt(list(examples.itertuples()), len(quarantine) - len(examples)),
    )


def feeds(deliveries: Iterable[DeliveryLine]) -> list[FeedHistory]:
    return [
        FeedHistory(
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
